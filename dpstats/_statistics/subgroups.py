"""Two subgroups of permutations: shuffles of whole bins for MMD, and cyclic shifts for exact HSIC."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dpstats._backends.cpu.compiled import compiled, read_only
from dpstats._backends.cpu.correlator import radices
from dpstats._data.records.shuffle import Shuffler
from dpstats._execution.rows import spans
from dpstats._privacy.secret import Secret
from dpstats._statistics.cost import PRODUCT, Cost

MOST_BINS = 2000
WEIGHTS_AT_ONCE = 256  # Rows. So few stay in the cache, and need no fresh pages.
_COSTLIEST_FFT = 120
_SHORTEST_CYCLE = 512  # Shorter ones would make tiles too small to be worth a task.


class Binned(Protocol):
    """Dealt records, cut into groups whose kernel sums are all that any permutation needs."""

    @property
    def groups(self) -> int: ...

    @property
    def largest_group(self) -> int: ...

    def group(self, positions: np.ndarray) -> np.ndarray:
        """It never falls as the position rises."""

    def weights(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]: ...

    def forms(self, matrices: np.ndarray, permutations: int, secret: Secret) -> np.ndarray:
        """wᵀKw for each of the `matrices` of sums between groups, and each of the `weights`."""
        blocks = self.weights(permutations, secret)
        return np.hstack([[np.vecdot(weights @ one, weights) for one in matrices] for weights in blocks])

    @property
    def form_roundoffs(self) -> float:
        """The error of `forms`, for kernel values of at most 1. The absolute weights add up to 4."""
        return 4 * 2 * self.groups

    def form_cost(self, permutations: int, matrices: int) -> Cost:
        cells = matrices * self.groups**2
        return Cost(core_seconds=cells * permutations * PRODUCT, driver_bytes=16 * cells)


@dataclass(frozen=True)
class Binning(Binned):
    """Dealt x, then dealt y, cut into groups: each sample's bins, then its rows that never move."""

    n: int
    m: int
    size: int
    bins_x: int
    bins_y: int

    @classmethod
    def of(cls, n: int, m: int, fewest: int, most: int = MOST_BINS) -> "Binning":
        size = max(1, min(n, m) // fewest)
        most = max(most, 2 * fewest)
        return cls(n, m, size, min(n // size, most), min(m // size, most))

    @property
    def groups(self) -> int:
        return self.bins_x + self.bins_y + 2

    @property
    def largest_group(self) -> int:
        return max(self.size, self.n - self.bins_x * self.size, self.m - self.bins_y * self.size)

    def group(self, positions: np.ndarray) -> np.ndarray:
        return _groups(read_only(positions), self.n, self.size, self.bins_x, self.bins_y)

    def weights(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]:
        """Blocks of rows, B + 1 in all, of each group's weight: 1/n in the first sample, else -1/m."""
        observed = np.repeat([1 / self.n, -1 / self.m], [self.bins_x + 1, self.bins_y + 1])
        bins = np.arange(self.bins_x + self.bins_y)
        bins[self.bins_x :] += 1
        return shuffled_blocks(observed, [bins], permutations, secret)


def shuffled_blocks(
    observed: np.ndarray, tiers: Sequence[np.ndarray], permutations: int, secret: Secret
) -> Iterator[np.ndarray]:
    """Blocks of rows: `observed`, then B copies in which the places of each tier are shuffled."""
    shuffler = Shuffler(secret.stream("bins"))
    for start, stop in spans(permutations + 1, WEIGHTS_AT_ONCE):
        block = observed[None].repeat(stop - start, axis=0)
        for tier in tiers:
            shuffler.shuffle(block[1:] if start == 0 else block, tier)
        yield block


@compiled
def _groups(positions: np.ndarray, n: int, size: int, bins_x: int, bins_y: int) -> np.ndarray:
    groups = np.empty(len(positions), np.int64)
    for index, position in enumerate(positions):
        if position < n:
            groups[index] = min(position // size, bins_x)
        else:
            groups[index] = min((position - n) // size, bins_y) + bins_x + 1
    return groups


def drawn_elements(order: int, permutations: int, secret: Secret) -> np.ndarray:
    """The identity 0, then B distinct random elements; or, from a group of at most B, B independent ones."""
    random = secret.stream("shifts")
    if order <= permutations:
        return np.append(0, random.integers(order, size=permutations))
    elements = np.arange(order)
    random.shuffle(elements[1:])
    return elements[: permutations + 1]


@dataclass(frozen=True)
class Cycles:
    """Dealt pairs cut into `count` cycles of one `length`, then leftover pairs that never move."""

    n: int
    length: int
    count: int

    @classmethod
    def of(cls, n: int, permutations: int) -> "Cycles":
        """Of the lengths above B that leave under 1% of the pairs over, the one that suits the FFT best."""
        if permutations == 0:
            return cls(n, 1, 0)
        shortest = max(permutations + 1, _SHORTEST_CYCLE)
        lengths = np.arange(shortest, min(n, 2 * shortest) + 1)
        length, cost = _smoothest(lengths[100 * (n % lengths) < n])
        if cost > _COSTLIEST_FFT:  # There is none, or only a large prime: take one cycle, however short.
            length, _ = _smoothest(np.arange(n - (n - 1) // 100, n + 1))
        return cls(n, length, n // length)

    @property
    def moving(self) -> int:
        return self.length * self.count

    def shifts(self, permutations: int, secret: Secret) -> np.ndarray:
        return drawn_elements(self.length, permutations, secret)

    @property
    def fft_roundoffs(self) -> float:
        """Bounds the error that two transforms and one inverse put into a mean of products of values ≤ 1.

        A library transform errs by at most 16 log₂ q roundoffs in the 2-norm, Bluestein's included, and
        all of the inverse's error could fall on one shift. A pass of radix p in `Correlator` errs by at
        most 2(p + 8)√p.
        """
        passes = sum(2 * (p + 8) * np.sqrt(p) for p in radices(self.length))
        return float(16 * np.log2(2 * self.length) * (2 + np.sqrt(self.length)) + 2 * passes)


def _smoothest(lengths: np.ndarray) -> tuple[int, float]:
    """The length whose FFT costs least for each value, and that cost: the sum of its prime factors."""
    rest, cost = lengths.copy(), np.zeros_like(lengths)
    for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31):
        while (divisible := rest % prime == 0).any():
            rest[divisible] //= prime
            cost[divisible] += prime
    cost += rest
    return (int(lengths[cost.argmin()]), cost.min()) if len(lengths) else (0, np.inf)
