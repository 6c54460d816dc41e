"""Noticing runs that repeat other runs, as when every worker starts from a copy of one generator.

Equal outputs prove nothing, since a mechanism may have few. Equal *sequences* do, if they vary enough.
Whatever the law, independent runs give a particular sequence with probability at most the product of each
output's share in it. Two adjacent outputs that differ contribute at most 1/4, so a stretch with 128 changes
has a probability of at most 2^-128.
"""

import math
import zlib
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from dpstats._audit.outputs.hashing import mixed
from dpstats._audit.outputs.runs import Runs

_DOUBLINGS = 7  # A stretch holds 2^7 changes.
_KEPT_STRETCHES = 2048
_KEPT_BLOCKS = 2**14
_TASK_BLOCKS = 12
_OPENINGS = 16, 64  # Blocks of different lengths are compared by their first runs.
_DOUBT_BITS = 50  # A repeat is reported only if chance would give it less often than 2^-50.


@dataclass
class Fingerprints:
    """A bounded record of blocks of runs.

    It holds the first blocks whole, which shows repeats in short or dull ones. Of all the stretches it keeps
    those with the lowest hashes, which are the same ones wherever in a block a repeat starts.
    """

    blocks: Counter[tuple[int, float]] = field(default_factory=Counter)  # By hash and bits of surprise.
    stretches: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.uint64))  # Rank and hash.
    repeated: bool = False

    def add(self, runs: Runs) -> None:
        outputs = _output_hashes(runs)
        blocks: Counter[tuple[int, float]] = Counter()
        lengths = {min(length, runs.count) for length in (*_OPENINGS, runs.count)}
        for opening in (outputs[:length] for length in lengths if self.blocks.total() < _TASK_BLOCKS):
            counts = np.unique(opening, return_counts=True)[1]
            whole = mixed(opening + mixed(np.arange(1, len(opening) + 1, dtype=np.uint64))).sum()
            blocks[int(whole), float(-counts @ np.log2(counts / len(opening)))] = 1
        self.merge(Fingerprints(blocks, _stretches(outputs)))

    def merge(self, other: "Fingerprints") -> None:
        if self.blocks.total() < _KEPT_BLOCKS:
            self.blocks.update(other.blocks)
        stretches = np.concatenate([self.stretches, other.stretches])
        hashes = np.sort(stretches[:, 1])
        self.repeated |= other.repeated or bool((hashes[1:] == hashes[:-1]).any())
        self.stretches = _lowest(stretches)

    def has_repeats(self) -> bool:
        # Some k of n blocks are equal, and this surprising, with probability at most C(n, k) 2^(-(k-1) bits).
        total = self.blocks.total()
        return self.repeated or any(
            (copies - 1) * bits - math.log2(math.comb(total, copies)) > _DOUBT_BITS
            for (_, bits), copies in self.blocks.items()
            if copies > 1
        )


def _output_hashes(runs: Runs) -> np.ndarray:
    hashes = np.zeros(runs.count, np.uint64)
    for key, (values, rows) in runs.cells.items():
        salt = mixed(np.array([zlib.crc32(ascii(key).encode())], np.uint64))
        bits = values.view(np.uint64)
        hashes[slice(None) if rows is None else rows] += (bits ^ (bits >> np.uint64(31)) ^ salt) * (salt | 1)
    return mixed(hashes)


def _stretches(outputs: np.ndarray) -> np.ndarray:
    changes = np.flatnonzero(outputs[1:] != outputs[:-1])
    hashes = halves = outputs[changes[1:]] + mixed(np.diff(changes).astype(np.uint64))
    for doubling in range(_DOUBLINGS):
        halves, hashes = hashes, mixed(hashes[: -(2**doubling)]) + hashes[2**doubling :]
    # They are ranked by one hash and compared by another, or the lowest would soon collide by chance.
    return _lowest(np.column_stack([halves[: len(hashes)], hashes]))


def _lowest(stretches: np.ndarray) -> np.ndarray:
    if len(stretches) <= _KEPT_STRETCHES:
        return stretches
    return stretches[np.argpartition(stretches[:, 0], _KEPT_STRETCHES)[:_KEPT_STRETCHES]]
