"""From one column's histograms to its explanation."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._data.cells.coding import coded_value
from dpstats._data.names import NameIndex
from dpstats._data.sample import EPOCH, Column
from dpstats._explanation import Explanation
from dpstats._hypotheses.explain.options import Asked
from dpstats._privacy.explanation import Span, margin, noisy_counts, quantiles
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import each_of
from dpstats._summaries.grid import Scale, is_ordered, keys_of, value_at
from dpstats._summaries.histogram import Histogram
from dpstats._summaries.summary import DaySummary
from dpstats.errors import DataError, OptionError

_MOST_DATES = 1000

_Shown = tuple[dict[Any, Any], float, float, float]  # With the shares missing and other, and their margin.
Naming = Callable[[Guarantee], list[str]]


@dataclass(frozen=True, repr=False)
class _Pooled:
    """One segment of a column, as the mean of some dates."""

    keys: np.ndarray
    counts: np.ndarray
    missing: float

    @classmethod
    def of(cls, columns: Sequence[Histogram], segment: int) -> "_Pooled":
        whole = sum(columns[1:], columns[0])
        own = whole.segments == segment
        keys = whole.keys[own].astype(np.int64)
        if whole.kind == "date":  # From minutes to the keys of days.
            keys = keys_of(keys // 1440, "number").astype(np.int64)
        return cls(keys, whole.counts[own] / len(columns), whole.missing[segment] / len(columns))


@dataclass(frozen=True, repr=False)
class BeforeAndAfter:
    """Making it refuses whatever cannot be explained, and draws no noise."""

    asked: Asked
    name: str
    scale: Scale
    sides: tuple[_Pooled, _Pooled]
    segment: str | None

    @classmethod
    def of(
        cls, asked: Asked, before: Sequence[DaySummary], after: Sequence[DaySummary], segment: int = 0
    ) -> "BeforeAndAfter":
        """Each side has the dates on which the column is of the kind that it last had."""
        found = [[_column(one, asked.column) for one in side] for side in (before, after)]
        if (latest := next((one for side in found[::-1] for one in side[::-1] if one), None)) is None:
            NameIndex([one.name for one in after[-1].columns], "the tested columns").find(asked.column)
        assert latest is not None
        if "date" in (kinds := {one.kind for side in found for one in side if one}) and "age" in kinds:
            raise DataError(
                f"Column {latest.name!r} holds dates, which are compared by their age on the data's date, "
                "but only one sample is dated. Explain another column."
            )
        sides = []
        for summaries, side in zip((before, after), found, strict=True):
            own = [one for one in side if one and is_ordered(one.kind) == is_ordered(latest.kind)]
            none, last = np.empty(0, np.int64), summaries[-1].people
            sides.append(
                _Pooled.of(own[-_MOST_DATES:] or [Histogram("", latest.kind, none, none, last)], segment)
            )
        if is_ordered(latest.kind) and asked.categories:
            raise OptionError(
                f"Column {latest.name!r} holds no categories, so `categories` does not apply. Drop that, or "
                "declare the column categorical."
            )
        if len(set(_keys(asked.categories))) < len(asked.categories):
            raise OptionError("categories lists one value twice. List each once.")
        named = " = ".join(after[-1].segments[segment - 1]) if segment else None
        return cls(asked, latest.name, latest.kind, (sides[0], sides[1]), named)

    @property
    def names_categories(self) -> bool:
        return self.scale == "category" and bool(self.asked.guarantee.delta)

    def explained(self, naming: Naming) -> Explanation:
        """A person may be in both samples, so each has half of what naming leaves."""
        whole, listed = self.asked.guarantee, list(self.asked.categories)
        rest = each_of(whole, 1 + self.names_categories)
        if self.names_categories:
            listed += naming(whole.less(rest))
        if is_ordered(self.scale):
            parts = [self._quantiles(side, each_of(rest, 2)) for side in self.sides]
        else:
            listed = listed or ([True, False] if self.scale == "boolean" else [])
            named = dict(zip(_keys(listed), listed, strict=True))  # One that is listed and named counts once.
            parts = [_shares(side, named, each_of(rest, 2)) for side in self.sides]
        (before, after), missing, other, margins = zip(*parts, strict=True)
        kind: Any = {"rows": "number", "boolean": "category"}.get(self.scale, self.scale)
        return Explanation(
            self.name,
            kind,
            before,
            after,
            missing,
            other,
            round(float(max(margins)), 4),
            float(whole.epsilon),
            float(whole.delta),
            self.segment,
        )

    def _quantiles(self, side: _Pooled, budget: Guarantee) -> _Shown:
        spans, missing, noise = quantiles(side.keys, side.counts, side.missing, self.asked.quantiles, budget)
        # Noise can put neighbouring quantiles out of order.
        values: list[Any] = sorted(map(_roundest, spans.values()))
        if self.scale == "date":
            values = [EPOCH + datetime.timedelta(round(np.clip(one, -7e5, 1e6))) for one in values]
        return dict(zip(spans, values, strict=True)), round(missing, 4), 0.0, noise


def _column(summary: DaySummary, name: str) -> Histogram | None:
    index = NameIndex([one.name for one in summary.columns], "the table")
    if (at := index.get(name)) is not None and index.every(name)[1:]:
        raise OptionError(f"Column {name!r} holds lists of numbers, which have no quantiles. Choose another.")
    return None if at is None else summary.columns[at]


def _keys(categories: Sequence[Any]) -> list[int]:
    codes = [coded_value(str(one), Column("", "categorical"), "categories") for one in categories]
    return keys_of(np.array(codes), "category").tolist()


def _shares(side: _Pooled, named: dict[int, Any], budget: Guarantee) -> _Shown:
    own = [side.counts[side.keys == key].sum() for key in named]
    noisy = noisy_counts(np.array([*own, side.missing, side.counts.sum() - sum(own)]), budget)
    *shares, missing, other = (noisy / max(noisy.sum(), 1)).round(4).tolist()
    return dict(zip(named.values(), shares, strict=True)), missing, other, margin(noisy.sum(), budget)


def _roundest(span: Span) -> float:
    """The number with the fewest digits among those that have these keys."""
    low, high = span
    if low <= 0 <= high:
        return 0.0
    middle = value_at((low + high) // 2)
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 7))
    return next((one for one in rounded if low <= keys_of(np.array([one]), "number")[0] <= high), middle)
