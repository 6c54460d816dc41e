"""The drift test's statistic: which columns and segments it covers, and what that takes."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpstats._data.arrays.inputs import labels_as_table
from dpstats._data.cells.coding import coded_value
from dpstats._data.sample import Column, find_column
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._hypotheses.drift.walk import Segments, Tiling, measure_gaps
from dpstats._options import Options
from dpstats._privacy.drift import Gaps, Scores
from dpstats._privacy.sensitivity import MOST_DRIFT_RECORDS, Sensitivity, share_sensitivity
from dpstats._statistics.cost import INPUT_BYTE, SCRATCH_BYTE, Cost, decoding_cost, stored_bytes
from dpstats._statistics.statistic import Secrets, Statistic
from dpstats.errors import AssumptionWarning, DataError, OptionError

_CELL_SECONDS = 15e-9  # To sort one cell, merge it and walk past it.
_SEGMENTED_SECONDS = 80e-9  # The same where each cell takes its segment along.


@dataclass(frozen=True, eq=False, repr=False)
class Drift(Statistic):
    memory_advice = "Use fewer or larger workers, smaller Zarr chunks, or fewer columns and segments."

    positions: tuple[int, ...]  # Of the tested columns within a record.
    categorical: np.ndarray  # For each of them.
    segments: Segments

    @classmethod
    def of(cls, pair: Pair, options: Options) -> Self:
        columns = pair.x.columns or tuple(Column(name, "numeric") for name in pair.x.names)
        segments = Segments()
        if options.by is not None:
            name, listed = options.by
            at = find_column(name, pair.x.names, "the samples, for by")
            codes = np.array([coded_value(str(value), columns[at], "by") for value in listed])
            if len(np.unique(codes)) < len(codes):
                raise OptionError(f"by lists one value of {name!r} twice. List each segment once.")
            segments = Segments(at, codes)
        positions = tuple(at for at in range(len(columns)) if at != segments.position)
        if not positions:
            raise DataError("The column of by is not tested, and no other is left. Add some.")
        if max(pair.x.rows.count, pair.y.rows.count) >= MOST_DRIFT_RECORDS:
            raise DataError(f"The drift test takes fewer than {MOST_DRIFT_RECORDS:,} rows a sample.")
        names = [columns[at].name for at in positions]
        categorical = np.array([columns[at].kind == "categorical" for at in positions])
        return cls(
            options, (), (names,), pair.x.rows.count, pair.y.rows.count, positions, categorical, segments
        )

    @staticmethod
    def as_input(data: Any) -> Any:
        return labels_as_table(data)

    @property
    def columns(self) -> list[str]:
        return self.names[0]

    @property
    def count(self) -> int:
        return len(self.positions) * self.segments.count + (0 if self.options.volume is None else 2)

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        """Whole numbers, for `scores`. They do not depend on the order of the rows, so there is no deal."""
        gaps = measure_gaps(workspace, x, y, self.positions, self.categorical, self.segments)
        if self.options.by is not None and gaps[:2, 0, 0].any() and not gaps[:2, 0, 1:].any():
            message = (
                f"No record has any of the values that by lists for {self.options.by[0]!r}. Check their case."
            )
            warnings.warn(message, AssumptionWarning, stacklevel=2)
        return gaps

    def scores(
        self, values: np.ndarray, per_date: tuple[float, float], muted: frozenset[str | None]
    ) -> Scores:
        options = self.options
        gaps = Gaps(values[:2, 0], values[2], values[3:5], values[5:7], per_date)
        volume = None if options.volume is None or None in muted else float(options.volume)
        watched = np.array([name not in muted for name in self.columns])
        if volume is None and not watched.any():
            raise OptionError("Everything that the test covers is muted.")
        return Scores(
            gaps, self.categorical, float(options.tolerance), volume, float(options.level.alpha), watched
        )

    def sensitivity(self, resources: Resources) -> Sensitivity:
        return share_sensitivity(float(self.options.tolerance))

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        rows, columns = x.count + y.count, len(self.positions)
        tiling, stored = Tiling.of(x.count, y.count, x.width, resources), stored_bytes(x) + stored_bytes(y)
        spilled = 16 * rows * columns  # At most: half if no value repeats, and little if most do.
        walking = rows * columns * (_CELL_SECONDS if self.segments.count == 1 else _SEGMENTED_SECONDS)
        return decoding_cost(x, y) + Cost(
            tasks=tiling.blocks + columns * -(-rows // tiling.stretch),
            stages=2,
            core_seconds=walking + stored * INPUT_BYTE + 2 * spilled * SCRATCH_BYTE,
            bytes_read=stored + spilled,
            bytes_shuffled=spilled,
            scratch_bytes=spilled,
            task_bytes=max(tiling.step * (16 * x.width + 64), 64 * min(rows, tiling.longest)),
            driver_bytes=8 * columns * (rows // tiling.stride + 16 * self.segments.count),
        )
