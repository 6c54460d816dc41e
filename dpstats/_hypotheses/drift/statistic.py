"""The drift test's statistic: which columns and segments it covers, and what that takes."""

import json
import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from dpstats._data.sample import EPOCH, Column, Sample
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._hypotheses.drift.columns import comparable
from dpstats._hypotheses.drift.gaps import columns_at_once, gaps_of
from dpstats._hypotheses.drift.options import DriftOptions
from dpstats._hypotheses.drift.shown import DriftResult
from dpstats._privacy.drift import DriftGaps, DriftScores
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.privatizer import score_noise
from dpstats._privacy.sensitivity import MOST_DRIFT_RECORDS, share_sensitivity
from dpstats._privacy.watch import Question
from dpstats._procedure.assumptions import assumptions_of
from dpstats._procedure.inputs import draw_secret
from dpstats._procedure.summary import ScoreSummary
from dpstats._statistics.cost import Cost, counting_cost, decoding_cost, require_room
from dpstats._summaries.tally import SummaryLayout
from dpstats.errors import AssumptionWarning, DataError, OptionError


@dataclass(frozen=True, eq=False, repr=False)
class Drift:
    memory_advice: ClassVar[str] = (
        "Use fewer or larger workers, smaller Zarr chunks, or fewer columns and segments."
    )

    options: DriftOptions
    pair: Pair
    columns: list[str]
    categorical: np.ndarray  # For each of them.
    ages: list[str]  # Those that are dates, and are compared by their ages.
    segments: int  # The whole table is the first.

    @classmethod
    def of(cls, x: Sample, y: Sample, options: DriftOptions) -> Self:
        pair, ages = comparable(x, y, options)
        columns = pair.x.columns or tuple(Column(name, "numeric") for name in pair.x.names)
        layout = SummaryLayout.of(columns, None, dict([options.by] if options.by else []))
        if max(pair.x.rows.count, pair.y.rows.count) >= MOST_DRIFT_RECORDS:
            raise DataError(f"The drift test takes fewer than {MOST_DRIFT_RECORDS:,} rows a sample.")
        categorical = np.array([column.kind == "categorical" for column in columns])
        return cls(options, pair, pair.x.names, categorical, ages, 1 + len(layout.segments))

    @property
    def count(self) -> int:
        return len(self.columns) * self.segments + (0 if self.options.volume is None else 2)

    @property
    def sensitivity(self) -> float:
        return float(share_sensitivity(float(self.options.tolerance)).delta[0])

    def measure(self, workspace: Workspace) -> "DriftSummary":
        """The gaps do not depend on the order of the rows, so there is no deal."""
        records = self.pair.records(workspace, 1, draw_secret(workspace))
        x, y = records.x, records.y
        require_room(self.cost(x, y, workspace.resources), workspace, self.memory_advice)
        samples = replace(self.pair.x, rows=x), replace(self.pair.y, rows=y)
        gaps = gaps_of(workspace, samples, self.options.by, records.per_date, EPOCH if self.ages else None)
        if self.options.by is not None and gaps.sizes[:, 0].any() and not gaps.sizes[:, 1:].any():
            message = (
                f"No record has any of the values that `by` lists for {self.options.by[0]!r}. Check their "
                "spelling and letter case."
            )
            warnings.warn(message, AssumptionWarning, stacklevel=2)
        return DriftSummary(self.options, self, gaps)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        step = columns_at_once(max(x.count, y.count), self.segments, resources)
        passes, columns = -(-len(self.columns) // step), min(step, len(self.columns))
        counting = (counting_cost(rows, columns, self.segments, resources) for rows in (x, y))
        return sum(counting, decoding_cost(x, y)).times(passes)


@dataclass(frozen=True, eq=False, repr=False)
class DriftSummary(ScoreSummary):
    options: DriftOptions
    drift: Drift
    gaps: DriftGaps

    @property
    def sensitivity(self) -> float:
        return self.drift.sensitivity

    @property
    def count(self) -> int:
        return self.drift.count

    @property
    def may_change_sides(self) -> bool:
        return self.drift.pair.may_change_sides

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions_of(self.drift.pair, protects_presence=True)

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"left_out": self.drift.pair.left_out}

    def scores(self, question: Question) -> DriftScores:
        options, muted = self.options, question.muted
        volume = None if options.volume is None or None in muted else float(options.volume)
        watched = np.array([name not in muted for name in self.drift.columns])
        if volume is None and not watched.any():
            raise OptionError(
                "Everything that the test covers is muted by an earlier alarm. Acknowledge that first."
            )
        tolerance, alpha, ceiling = float(options.tolerance), float(options.alpha), self._ceiling(question)
        return DriftScores(self.gaps, self.drift.categorical, tolerance, volume, alpha, watched, ceiling)

    def _ceiling(self, question: Question) -> np.ndarray:
        """An alarm names one column. The gate keeps the others of its fault from raising one each."""
        if not question.records:  # So also without a guarantee, which has no noise to allow for.
            return np.full(self.gaps.largest.shape, np.inf)
        record = np.full(self.gaps.largest.shape, np.nan)
        for kept in map(json.loads, question.records):
            for at, name in enumerate(self.drift.columns):
                record[at] = np.fmax(record[at], kept.get(name, np.nan))
        decision, chance = self.options.split().decision, float(self.options.alpha) / 2
        return self.gaps.ceiling(record, score_noise(question.multiplier, decision, chance)[1])

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return float(self.scores(question).for_decision(guarantee, question.multiplier).max())

    def find(self, budget: Guarantee, question: Question) -> Finding:
        question.keep(
            json.dumps(dict(zip(self.drift.columns, self.gaps.moved.tolist(), strict=True))).encode()
        )
        found = self.scores(question).find(budget, question.multiplier, self.drift.columns, self._segments)
        return self._in_words(found)

    def shown(self) -> DriftResult:
        found = DriftResult.of(
            self.scores(Question()), self.drift.columns, self._segments, self.drift.pair.left_out
        )
        return replace(found, finding=found.finding and self._in_words(found.finding))

    @property
    def _segments(self) -> tuple[Any, ...]:
        return () if self.options.by is None else self.options.by[1]

    def _in_words(self, found: Finding) -> Finding:
        of_ages = {"higher": "older", "lower": "newer"} if found.column in self.drift.ages else {}
        return replace(found, change=of_ages.get(found.change, found.change))
