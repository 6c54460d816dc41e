"""What the statistics ask of a processor: kernel tiles, group sums and features, and their error."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MISMATCH = 2.0  # What two different categories add to a distance, as their one-hot codes would.
_LARGEST_POWER = 256  # One exp serves bandwidths up to this power of it.


@dataclass(frozen=True, repr=False)
class Points:
    coordinates: np.ndarray  # (points, k) float64.
    categories: np.ndarray  # (points, c) int64, compared for equality.
    owners: np.ndarray  # The record, counted within the block, that each point belongs to. Sorted.
    weights: np.ndarray  # A record's weights add up to 1.

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, index: slice | np.ndarray) -> "Points":
        return Points(
            self.coordinates[index], self.categories[index], self.owners[index], self.weights[index]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A kernel as a function of t = ‖u‖ₚᵖ · rate: exp(-t), or else (1 + t)^(-1/2)."""

    power: int
    exponential: bool
    rates: np.ndarray  # One for each bandwidth.
    dimension: int  # Coordinates of a point.
    categories: int
    gaps: bool  # Half of the coordinates indicate missing cells.

    @cached_property
    def squarings(self) -> tuple[np.ndarray, int]:
        """How often to square the last bandwidth's values to get the next (0: afresh), and the top power."""
        squarings, power, highest = np.zeros(len(self.rates), np.int64), 1, 1
        for index in range(1, len(self.rates) if self.exponential else 0):
            ratio = next((r for r in (4, 16) if self.rates[index] == r * self.rates[index - 1]), None)
            if ratio is None or power * ratio > _LARGEST_POWER:
                power = 1
            else:
                squarings[index], power = ratio.bit_length() - 1, power * ratio
            highest = max(highest, power)
        return squarings, highest

    def coordinates(self, left: Points, right: Points) -> tuple[np.ndarray, np.ndarray]:
        """Those that matter. Most indicators are all zero, and add exactly nothing."""
        a, b = left.coordinates, right.coordinates
        if self.gaps:
            used = a.any(axis=0) | b.any(axis=0)
            a = a.compress(used, axis=1)
            b = a if left is right else b.compress(used, axis=1)
        return a, b


@dataclass(frozen=True, repr=False)
class Block:
    """Pairs that make up whole cycles of one length."""

    sides: tuple[Points, ...]
    cycle: int


# Adds each point's weighted cosines and sines to the row of the last array that the second one names.
AddFeatures = Callable[[Points, np.ndarray, np.ndarray], None]


class Backend(ABC):
    """It is sent to the workers, so it holds no device and no data."""

    def fault(self) -> str | None:
        """Why it cannot compute in this process, if it cannot."""
        return None

    def group_additions(self, largest: int) -> int:
        """The longest chain of additions in `group_sums`, where no group has more points than that."""
        return 2 * largest

    @abstractmethod
    def entry_error(self, profile: Profile) -> float:
        """η: no kernel value is further from the truth, whatever the finite input."""

    @abstractmethod
    def tile(self, profile: Profile, left: Points, right: Points) -> np.ndarray:
        """The kernel between points, with shape (bandwidths, left, right)."""

    @abstractmethod
    def group_sums(
        self, profile: Profile, left: Points, right: Points, of_left: np.ndarray, of_right: np.ndarray
    ) -> np.ndarray:
        """Weighted kernel sums between groups of points. Groups are sorted numbers from 0."""

    @abstractmethod
    def features(self, frequencies: np.ndarray, multipliers: np.ndarray, reach: np.ndarray) -> AddFeatures:
        """For the tables of a `FeatureMap`. No cosine and sine may have a norm above 1 + 2e-5."""


class Accelerator(Backend):
    """A processor with memory of its own. It takes large tiles, and gives back only their sums."""

    @abstractmethod
    def spectrum(self, profiles: Sequence[Profile], down: Block, across: Block) -> np.ndarray:
        """For each bandwidth, the `rfft` over t of Σ K[i, j] L[i + t, j + t], where + goes round a cycle.

        The cycles `across` are as long as those `down`, or else of one pair.
        """

    @abstractmethod
    def spectrum_additions(self, columns: int) -> int:
        """The longest chain of additions in `spectrum` along a row, with so many pairs across."""
