"""The subgroup of the groups test: bins change places with other bins of their size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.compiled import compiled, read_only
from dpstats._privacy.secret import Secret
from dpstats._statistics.cost import GATHER, Cost
from dpstats._statistics.subgroups import Binned, shuffled_blocks


@dataclass(frozen=True, eq=False, repr=False)
class GroupBinning(Binned):
    """The dealt groups in turn, each cut into bins. Its leftover rows are one more bin, which never moves."""

    ends: np.ndarray  # The position at which each bin ends.
    labels: np.ndarray  # Each bin's group.
    tiers: list[np.ndarray]  # The bins of each size.

    @classmethod
    def of(cls, counts: Sequence[int], fewest: int) -> "GroupBinning":
        """Small groups get small bins, and larger ones lend them some to mix with."""
        wanted = min(1024, round(math.sqrt(128 * fewest * len(counts))))
        coarse, each = -(-sum(counts) // wanted), max(4, wanted // (8 * len(counts)))
        left, waiting = np.array(counts), np.ones(len(counts), bool)
        found: list[tuple[int, int, int]] = []  # The group, tier and size of each bin.
        tier = 0
        while waiting.any():
            size = min(coarse, max(1, int(left[waiting].min()) // each))
            bins = np.where(waiting, left // size, 0)
            lenders = (bins >= 2 * each) & (size < coarse)
            if lenders.any():
                share = min(0.5, max(2 * bins[~lenders].sum(), wanted // 2) / bins[lenders].sum())
                bins[lenders] = np.ceil(share * bins[lenders])
            found += [(group, tier, size) for group, count in enumerate(bins) for _ in range(count)]
            left, waiting, tier = left - bins * size, lenders, tier + 1
        found += [(group, -1, size) for group, size in enumerate(left) if size]
        labels, tiers, sizes = np.array(sorted(found)).T
        return cls(np.cumsum(sizes), labels.copy(), [np.flatnonzero(tiers == one) for one in range(tier)])

    @property
    def groups(self) -> int:
        """The number of bins, which is what the schemes of MMD call groups."""
        return len(self.ends)

    @property
    def largest_group(self) -> int:
        return int(np.diff(self.ends, prepend=0).max())

    def group(self, positions: np.ndarray) -> np.ndarray:
        return _bins_of(read_only(positions), self.ends)

    def weights(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]:
        """Blocks of rows, B + 1 in all, of each bin's group."""
        return shuffled_blocks(self.labels.astype(np.uint32), self.tiers, permutations, secret)

    def form_cost(self, permutations: int, matrices: int) -> Cost:
        """Of `within_groups`."""
        cells, groups = matrices * self.groups**2, int(self.labels[-1]) + 1
        return Cost(core_seconds=cells / groups * permutations * GATHER, driver_bytes=24 * cells)


@compiled
def _bins_of(positions: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A binary search without branches, which shuffled positions would make unpredictable."""
    bins, left = np.zeros(len(positions), np.int64), len(ends)
    while left > 1:
        half = left // 2
        for index, position in enumerate(positions):
            bins[index] += half * (ends[np.uint64(bins[index] + half - 1)] <= position)
        left -= half
    return bins


@compiled
def within_groups(sums: np.ndarray, labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each row of `labels`, Σ sums[a, b] / n_g over the bins a and b that share a group g.

    It reads the lower half of the symmetric `sums`. Every row gives a group the same number of bins.
    """
    out, members = np.zeros(len(labels)), np.empty(len(sums), np.uint32)
    ends = np.append(0, np.cumsum(np.bincount(labels[0]))).astype(np.uint64)
    for index in range(len(labels)):
        filled = ends.copy()
        for one, group in enumerate(labels[index]):
            members[filled[group]] = one
            filled[group] += np.uint64(1)
        for group in range(len(counts)):
            total = 0.0
            for at in range(ends[group], ends[group + 1]):
                row, below = sums[members[at]], 0.0
                for other in range(ends[group], at):
                    below += row[members[other]]
                total += 2 * below + row[members[at]]
            out[index] += total / counts[group]
    return out
