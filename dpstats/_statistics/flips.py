"""Permutations that flip bits of a record's place within its block. One transform gives them all.

The group is the whole numbers below a power of two, under XOR. Each block has a random linear map A of its
own, and the element g takes its i-th member to place i ⊕ Ag. So g moves the blocks in unrelated ways.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.hadamard import form_spectrum, hadamard
from dpstats._privacy.secret import Secret
from dpstats._statistics.cost import HADAMARD, Cost
from dpstats._statistics.subgroups import Binning

_MOST_BINS_IN_A_BLOCK = 16
_FEWEST_BINS = 1024  # Of both samples. So many keep as little of a real difference as 256 shuffled ones do.
_PAIRS_IN_A_BLOCK = 256  # One block in so many stays as it is, and a block's features fit in the cache.
_FEWEST_BATCHES = 8
_MOST_IN_A_BATCH = 32  # Blocks.


def block_sizes(count: int, largest: int) -> list[int]:
    """Powers of two that add up to `count`, in falling order."""
    rest = [1 << bit for bit in reversed(range(largest.bit_length() - 1)) if count >> bit & 1]
    return [largest] * (count // largest) + rest


def draw_map(size: int, order: int, random: np.random.Generator) -> np.ndarray:
    """Aᵀω for each ω below `size`, where A is a uniform linear map from the group onto a block's places."""
    found = np.zeros(1, np.int64)
    while len(found) < size:
        if (row := random.integers(order)) not in found:
            found = np.concatenate([found, found ^ row])
    return found


@dataclass(frozen=True)
class FlippedPairs:
    """Dealt pairs, cut into blocks within which y moves. The blocks of a batch share a map."""

    n: int
    order: int

    @classmethod
    def of(cls, n: int, permutations: int) -> "FlippedPairs":
        return cls(n, 1 << min(permutations, n - 1).bit_length())

    @property
    def block(self) -> int:
        return min(self.order, _PAIRS_IN_A_BLOCK)

    @property
    def batch(self) -> int:
        """The most pairs in one."""
        most = _MOST_IN_A_BATCH * _PAIRS_IN_A_BLOCK
        return self.block * max(1, min(self.n // _FEWEST_BATCHES, most) // self.block)

    @property
    def batches(self) -> int:
        return -(-(self.n - self.n % self.block) // self.batch) + (self.n % self.block).bit_count()

    def pairs_of(self, batch: int) -> tuple[int, int, int]:
        """Its first pair, the one after its last, and the size of its blocks."""
        whole, rest = self.n - self.n % self.block, block_sizes(self.n % self.block, self.block)
        if (at := batch - self.batches + len(rest)) < 0:
            return batch * self.batch, min((batch + 1) * self.batch, whole), self.block
        return whole + sum(rest[:at]), whole + sum(rest[: at + 1]), rest[at]

    def map_of(self, batch: int, secret: Secret) -> np.ndarray:
        return draw_map(self.pairs_of(batch)[2], self.order, secret.stream("flips", batch))


@dataclass(frozen=True)
class FlippedBins(Binning):
    """Bins that move within blocks, over which each sample's bins are spread evenly."""

    @classmethod
    def of_samples(cls, n: int, m: int, fewest: int) -> "FlippedBins":
        return cls(**vars(Binning.of(n, m, max(fewest, -(-_FEWEST_BINS * min(n, m) // (n + m))))))

    def weights(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]:
        raise NotImplementedError("Its permutations are too many to list, so only `forms` applies them.")

    def blocks(self, order: int, secret: Secret) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each one's groups and map. The two groups that never move are blocks of one."""
        random, total = secret.stream("flips"), self.bins_x + self.bins_y
        of_x = np.diff(np.arange(total + 1) * self.bins_x // total) > 0
        groups = np.where(of_x, np.cumsum(of_x) - 1, self.bins_x + np.cumsum(~of_x))
        # A block mixes best with one bin of the smaller sample, and does not mix at all with none.
        size = _MOST_BINS_IN_A_BLOCK // (2 if total < 9 * min(self.bins_x, self.bins_y) else 1)
        sizes = [*block_sizes(total, size), 1]
        blocks = np.split(np.append(groups, [self.bins_x, self.groups - 1]), np.cumsum(sizes))
        return [(random.permuted(block), draw_map(len(block), order, random)) for block in blocks]

    def forms(self, matrices: np.ndarray, permutations: int, secret: Secret) -> np.ndarray:
        order = _order(permutations)
        members, maps = zip(*self.blocks(order, secret), strict=True)
        weights = [np.where(block <= self.bins_x, 1 / self.n, -1 / self.m) / len(block) for block in members]
        for block in weights:
            hadamard(block.reshape(1, -1, 1))
        edges = np.cumsum([0, *map(len, members)])
        groups, frequencies, coefficients = map(np.concatenate, (members, maps, weights))
        # The identity and B distinct others. No rank depends on their order, and shuffling is slow.
        found, drawn = np.empty((len(matrices), permutations + 1)), np.ones(order, bool)
        left_out = secret.stream("left out").choice(order - 1, order - 1 - permutations, replace=False)
        drawn[1 + left_out] = False
        for matrix, row in zip(matrices, found, strict=True):
            values = form_spectrum(matrix, edges, groups, frequencies, coefficients, order)
            hadamard(values.reshape(1, -1, 1))
            row[:] = values[drawn]
        return found

    @property
    def form_roundoffs(self) -> float:
        """By Cauchy-Schwarz and Parseval, the absolute terms of the spectrum add up to at most `reach`².

        Each goes through the transforms of two blocks' weights, of a patch and of the group: at most
        5 + 5 + 9 + 24 roundings, and 5 more for the products and the sum.
        """
        squares = self.bins_x / self.n**2 + self.bins_y / self.m**2
        still = 2 - self.size * (self.bins_x / self.n + self.bins_y / self.m)
        reach = self.size * math.sqrt((self.bins_x + self.bins_y) * squares) + still
        return 48 * reach**2

    def form_cost(self, permutations: int, matrices: int) -> Cost:
        cells, order = matrices * self.groups**2, _order(permutations)
        seconds = (4 * cells + 20 * matrices * order) * HADAMARD
        return Cost(core_seconds=seconds, driver_bytes=16 * cells + 40 * order)


def _order(permutations: int) -> int:
    return max(1 << permutations.bit_length(), _MOST_BINS_IN_A_BLOCK)
