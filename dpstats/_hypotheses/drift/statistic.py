"""The drift test's statistic: which columns and segments it covers, and what that takes."""

import warnings
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dpstats._data.cells.coding import coded_value
from dpstats._data.sample import Column, Sample, find_column
from dpstats._data.samples.booleans import doubt_booleans
from dpstats._data.samples.pairing import Pair, pair_up
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._hypotheses.drift.options import DriftOptions
from dpstats._hypotheses.drift.walk import Segments, Tiling, measure_gaps
from dpstats._privacy.drift import Gaps, Scores
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.sensitivity import MOST_DRIFT_RECORDS, share_sensitivity
from dpstats._privacy.watch import Question
from dpstats._procedure.assumptions import assumptions_of
from dpstats._procedure.inputs import draw_secret
from dpstats._procedure.summary import ScoreSummary
from dpstats._statistics.cost import INPUT_BYTE, SCRATCH_BYTE, Cost, decoding_cost, require_room, stored_bytes
from dpstats.errors import AssumptionWarning, DataError, OptionError

_CELL_SECONDS = 15e-9  # To sort one cell, merge it and walk past it.
_SEGMENTED_SECONDS = 80e-9  # The same where each cell takes its segment along.


@dataclass(frozen=True, eq=False, repr=False)
class Drift:
    memory_advice: ClassVar[str] = (
        "Use fewer or larger workers, smaller Zarr chunks, or fewer columns and segments."
    )

    options: DriftOptions
    pair: Pair
    columns: list[str]  # The tested ones.
    positions: tuple[int, ...]  # Of the tested columns within a record.
    categorical: np.ndarray  # For each of them.
    segments: Segments

    @classmethod
    def of(cls, x: Sample, y: Sample, options: DriftOptions) -> Self:
        pair = pair_up(x, y, False, options.unit, may_be_empty=True)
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
        return cls(options, pair, names, positions, categorical, segments)

    @property
    def count(self) -> int:
        return len(self.positions) * self.segments.count + (0 if self.options.volume is None else 2)

    @property
    def sensitivity(self) -> float:
        return float(share_sensitivity(float(self.options.tolerance)).delta[0])

    def measure(self, workspace: Workspace) -> "DriftSummary":
        """The gaps do not depend on the order of the rows, so there is no deal."""
        records = self.pair.records(workspace, 1, draw_secret(workspace))
        x, y = records.x, records.y
        doubt_booleans(workspace, self.pair.x.columns or (), x, y)
        require_room(self.cost(x, y, workspace.resources), workspace, self.memory_advice)
        gaps = measure_gaps(workspace, x, y, self.positions, self.categorical, self.segments)
        if self.options.by is not None and gaps[:2, 0, 0].any() and not gaps[:2, 0, 1:].any():
            message = (
                f"No record has any of the values that by lists for {self.options.by[0]!r}. Check their case."
            )
            warnings.warn(message, AssumptionWarning, stacklevel=2)
        return DriftSummary(self.options, self, gaps, records.per_date)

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


@dataclass(frozen=True, eq=False, repr=False)
class DriftSummary(ScoreSummary):
    options: DriftOptions
    drift: Drift
    values: np.ndarray  # Whole numbers.
    per_date: tuple[float, float]

    @property
    def sensitivity(self) -> float:
        return self.drift.sensitivity

    @property
    def count(self) -> int:
        return self.drift.count

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions_of(self.drift.pair, protects_presence=True)

    def scores(self, muted: frozenset[str | None] = frozenset()) -> Scores:
        options, values = self.options, self.values
        gaps = Gaps(values[:2, 0], values[2], values[3:5], values[5:7], self.per_date)
        volume = None if options.volume is None or None in muted else float(options.volume)
        watched = np.array([name not in muted for name in self.drift.columns])
        if volume is None and not watched.any():
            raise OptionError("Everything that the test covers is muted.")
        return Scores(
            gaps, self.drift.categorical, float(options.tolerance), volume, float(options.alpha), watched
        )

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return float(self.scores(question.muted).for_decision(guarantee, question.multiplier).max())

    def find(self, budget: Guarantee, question: Question) -> Finding:
        segments = () if self.options.by is None else self.options.by[1]
        return self.scores(question.muted).find(budget, question.multiplier, self.drift.columns, segments)
