"""Records as points of a vector space. Each row is mapped on its own, by public values alone."""

from dataclasses import dataclass, replace

import numpy as np

from dpstats._backends.backend import MISMATCH, Points
from dpstats._backends.cpu.compiled import compiled, read_only

CLAMP = 1e150  # No coordinate is larger, so no squared distance overflows.


@dataclass(frozen=True, eq=False, repr=False)
class Encoding:
    numeric: np.ndarray  # Positions of the numbers and dates within a row.
    categorical: np.ndarray
    low: np.ndarray  # These three have an entry for each numeric column; unbounded is ±infinity.
    high: np.ndarray
    scale: np.ndarray
    gaps: bool  # Whether a number may be missing. It then sits at the centre, and an indicator is 1.
    slots: int = 1  # Rows to a record, laid out as `gather_people` does.

    @property
    def columns(self) -> int:
        return len(self.numeric) + len(self.categorical)

    @property
    def dimension(self) -> int:
        """The number of coordinates, indicators included."""
        return len(self.numeric) * (2 if self.gaps else 1)

    @property
    def record_bytes(self) -> int:
        return 8 * self.slots * (self.dimension + len(self.categorical) + 2)

    def column(self, position: int | np.ndarray) -> "Encoding":
        """The encoding of one column alone, or of some."""
        kept = np.isin(self.numeric, position)
        return replace(
            self,
            numeric=self.numeric[kept],
            categorical=self.categorical[np.isin(self.categorical, position)],
            low=self.low[kept],
            high=self.high[kept],
            scale=self.scale[kept],
        )

    def points(self, records: np.ndarray) -> Points:
        rows, owners, weights = records, np.arange(len(records)), np.ones(len(records))
        if self.slots > 1:
            counts = records[:, -1]
            owners, slots = np.nonzero(np.arange(self.slots) < counts[:, None])
            rows = records[:, :-1].reshape(len(records), self.slots, -1)[owners, slots]
            weights = 1 / counts[owners]
        codes = rows[:, self.categorical].astype(np.float64)
        categories = np.ascontiguousarray(np.where(np.isnan(codes), 0.0, codes)).view(np.int64)
        return Points(self._coordinates(rows, self.numeric), categories, owners, weights)

    def span(self, power: int) -> float:
        """The largest ‖u‖ₚᵖ between any two rows. Every step of the map is monotone, rounding too."""
        count = len(self.numeric)
        low, high = self._coordinates(np.array([self.low, self.high]), np.arange(count))[:, :count]
        apart = (high - low) ** power
        if self.gaps:
            apart = np.maximum(apart, np.maximum(np.abs(low), np.abs(high)) ** power + 1)
        return float(apart.sum()) + MISMATCH * len(self.categorical)

    def _coordinates(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        # Centring on the bounds is safe. Centring on the data is not: one outlier would erase all digits.
        bounded = np.isfinite(self.low)
        centre = np.where(bounded, self.low, 0.0) / 2 + np.where(bounded, self.high, 0.0) / 2
        out = np.empty((len(rows), self.dimension))
        arrays = rows, positions, self.low, self.high, centre, self.scale
        _encode(*map(read_only, arrays), out=out)  # type: ignore[misc]
        return out


@compiled
def _encode(
    rows: np.ndarray,
    positions: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    count = len(positions)
    for index in range(len(rows)):
        row, point = rows[index], out[index]
        for k in range(count):
            point[k] = row[np.uint64(positions[k])]
        if len(point) > count:
            for k in range(count):
                point[count + k] = np.isnan(point[k])
        for k in range(count):
            value = point[k]
            scaled = (min(max(value, low[k]), high[k]) - centre[k]) / scale[k]
            point[k] = 0.0 if np.isnan(value) else min(max(scaled, -CLAMP), CLAMP)
