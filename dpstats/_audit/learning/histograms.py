"""Likelihood ratios from counts: of one feature's bins, and of whole outputs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dpstats._audit.learning.features import Feature
from dpstats._audit.outputs.hashing import mixed
from dpstats._audit.outputs.runs import Runs
from dpstats._audit.outputs.wording import listing, place

_MOST_BINS = 64
_MOST_ATOMS = 1024
_MOST_OUTPUTS = 2**15


class BinRatios(ABC):
    """A division of all outputs into `size` bins, drawn without regard to which input gave which run."""

    name: str
    size: int

    @abstractmethod
    def bins(self, runs: Runs) -> np.ndarray: ...

    @abstractmethod
    def spell(self, chosen: np.ndarray, counts: np.ndarray) -> list[str]:
        """The chosen bins in words. Those with no runs in `counts` may be left out."""

    def describe(self, chosen: np.ndarray, counts: np.ndarray) -> str:
        inside, outside = self.spell(chosen, counts), self.spell(~chosen, counts)
        if outside and (not inside or len(outside) < len(inside)):
            return f"{self.name} is anything but {listing(outside, 'or')}"
        return f"{self.name} is {listing(inside, 'or')}"


class FeatureHistogram(BinRatios):
    """Quantile bins. A value that recurs has a bin to itself, which finds outputs that were left unnoised."""

    def __init__(self, feature: Feature, values: np.ndarray) -> None:
        self.feature, self.name = feature, feature.name
        present = np.sort(values[~np.isnan(values)])
        starts = np.flatnonzero(np.r_[True, present[1:] != present[:-1]])[: len(present)]
        counts = np.diff(starts, append=len(present))
        recurring = np.flatnonzero(counts >= 3)
        atoms = present[starts[recurring[np.argsort(-counts[recurring], kind="stable")[:_MOST_ATOMS]]]]
        parts = min(_MOST_BINS, round(len(present) ** (1 / 3) / 2) + 1) if feature.ordered else 1
        quantiles = present[np.arange(1, parts) * len(present) // parts]
        # A bin runs up to its edge, and the one beyond infinity takes NaN.
        self._edges = np.unique(np.r_[quantiles, atoms, np.nextafter(atoms, -np.inf), np.inf])
        self.size = len(self._edges) + 1
        self.single = np.r_[np.isin(self._edges, atoms), True]

    def bins(self, runs: Runs) -> np.ndarray:
        return self.bins_of(self.feature.read(runs))

    def bins_of(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges, values).astype(np.uint16)

    def value(self, index: int) -> str:
        if index == self.size - 1:
            return self.feature.absent
        return self.feature.spell(float(self._edges[index])) if self.single[index] else "…"

    def spell(self, chosen: np.ndarray, counts: np.ndarray) -> list[str]:
        seen = np.flatnonzero(counts)
        if not self.feature.ordered:
            commonest = sorted(seen[chosen[seen]], key=lambda index: -counts[index])
            return list(dict.fromkeys(self.value(i) if self.single[i] else "a rare value" for i in commonest))
        numbers = seen[seen < self.size - 1]
        stretches = np.split(numbers, np.flatnonzero(np.diff(chosen[numbers])) + 1)
        words = [self._stretch(one[0], one[-1]) for one in stretches if len(one) and chosen[one[0]]]
        return words + ([self.feature.absent] if chosen[-1] and counts[-1] else [])

    def describe(self, chosen: np.ndarray, counts: np.ndarray) -> str:
        words = super().describe(chosen, counts)
        return words if self.feature.absent in words else words + self.feature.contrast

    def _stretch(self, first: int, last: int) -> str:
        if first == last and self.single[first]:
            return self.value(first)
        spell, edges, limits = self.feature.spell, self._edges.tolist(), []
        if self.single[first]:
            limits.append(f"at least {spell(edges[first])}")
        elif first:
            limits.append(f"above {spell(edges[first - 1])}")
        if edges[last] < np.inf:
            # The bin before a recurring value ends one float short of it.
            short = not self.single[last] and self.single[last + 1]
            limits.append(f"below {spell(edges[last + 1])}" if short else f"at most {spell(edges[last])}")
        return " and ".join(limits) or "any number"


class OutputHistogram(BinRatios):
    """A bin for each whole output that recurs. Values that do not recur are all taken as one."""

    name = "the whole output"

    def __init__(self, parts: Sequence[FeatureHistogram], part_bins: Sequence[np.ndarray]) -> None:
        self._parts = parts
        hashes, first, counts = np.unique(self._hashes(part_bins), return_index=True, return_counts=True)
        kept = np.sort(
            np.argsort(-counts, kind="stable")[: min(_MOST_OUTPUTS, np.count_nonzero(counts >= 3))]
        )
        self._known, self.size = hashes[kept], len(kept) + 1
        self._examples = np.column_stack([bins[first[kept]] for bins in part_bins])

    def _hashes(self, part_bins: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros(len(part_bins[0]), np.uint64)
        for index, (part, bins) in enumerate(zip(self._parts, part_bins, strict=True)):
            total += (
                mixed(np.arange(part.size, dtype=np.uint64) + np.uint64(index + 1 << 32)) * part.single
            )[bins]
        return total

    def bins(self, runs: Runs) -> np.ndarray:
        return self.bins_of([part.bins(runs) for part in self._parts])

    def bins_of(self, part_bins: Sequence[np.ndarray]) -> np.ndarray:
        hashes = self._hashes(part_bins)
        found = np.searchsorted(self._known, hashes)
        return np.where(np.append(self._known, np.uint64(0))[found] == hashes, found, self.size - 1)

    def spell(self, chosen: np.ndarray, counts: np.ndarray) -> list[str]:
        commonest = sorted(np.flatnonzero(chosen & (counts > 0)), key=lambda index: -counts[index])
        return [self._output(int(index)) if rank < 8 else "" for rank, index in enumerate(commonest)]

    def _output(self, index: int) -> str:
        if index == self.size - 1:
            return "a rare one"
        values = list(map(FeatureHistogram.value, self._parts, self._examples[index]))
        names = [part.name for part in self._parts]
        # Their order alone would not say what they are.
        if names != [place((at,)) for at in range(len(names))]:
            values = [
                f"{name}: {value}" for name, value in zip(names, values, strict=True) if value != "absent"
            ]
        return f"({', '.join(values)})"


def log_ratios(bins_a: np.ndarray, bins_b: np.ndarray, size: int) -> np.ndarray:
    """Each bin's log likelihood ratio, shrunk towards 0 as far as chance could explain it."""
    a, b = np.bincount(bins_a, minlength=size), np.bincount(bins_b, minlength=size)
    prior = 0.5 / min(len(bins_a), len(bins_b))
    ratios = np.log((a / len(bins_a) + prior) / (b / len(bins_b) + prior))
    noise = 4 / (a + b + 1)
    # The ratios' true variance, by moments. A bin that stands out from the rest is taken at its word.
    spread = np.sum((a + b) * (ratios**2 - noise)) / np.sum(a + b)
    signal = np.maximum(max(spread, 1 / np.sum(a + b)), ratios**2 - 6 * noise)
    return ratios * signal / (signal + noise)
