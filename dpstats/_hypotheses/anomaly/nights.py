"""The dates that a caller passes to a watch, and what the watch keeps of them."""

import datetime
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dpstats._data.arrays.inputs import labels_as_table
from dpstats._execution.engine import Workspace
from dpstats._hypotheses.anomaly.gaps import gaps_of
from dpstats._hypotheses.anomaly.lookback import Contrast, Lookback
from dpstats._hypotheses.anomaly.options import AnomalyOptions
from dpstats._privacy.gaps import Gaps
from dpstats._procedure.inputs import open_input
from dpstats._summaries.counting import Counting
from dpstats._summaries.samples import summarize
from dpstats._summaries.summary import DaySummary
from dpstats.errors import InputError


@dataclass(eq=False, repr=False)
class Series:
    """One table's summaries and gaps, for as long as a later date may need them."""

    dates: dict[datetime.date, DaySummary] = field(default_factory=dict)
    _tables: dict[datetime.date, Callable[[], Any]] = field(default_factory=dict)  # Weak references.
    _gaps: dict[Contrast, Gaps] = field(default_factory=dict)

    def has_read(self, day: datetime.date, table: Any) -> bool:
        return day in self._tables and table is not None and self._tables[day]() is table

    def add(self, day: datetime.date, table: Any, summary: DaySummary) -> None:
        self._drop({day}.intersection(self.dates))
        self.dates[day] = summary
        with suppress(TypeError):  # A list has no weak references, and is read each time.
            self._tables[day] = weakref.ref(table)

    def gaps(self, contrast: Contrast) -> Gaps:
        if contrast not in self._gaps:
            baseline = [self.dates[day] for day in contrast.baseline]
            self._gaps[contrast] = gaps_of(self.dates[contrast.day], baseline)
        return self._gaps[contrast]

    def forget_before(self, first: datetime.date) -> None:
        self._drop({day for day in self.dates if day < first})

    def _drop(self, days: set[datetime.date]) -> None:
        for day in days:
            del self.dates[day]
            self._tables.pop(day, None)
        self._gaps = {k: one for k, one in self._gaps.items() if days.isdisjoint((k.day, *k.baseline))}


@dataclass(frozen=True, eq=False, repr=False)
class Nights:
    tables: dict[datetime.date, Any]
    faults: frozenset[datetime.date]
    series: Series

    @classmethod
    def of(cls, nights: Any, faults: Iterable[Any] = (), series: Series | None = None) -> Self:
        if not isinstance(nights, Mapping) or not nights:
            raise InputError(
                "nights must map one or more dates to tables, such as dict(list(frame.groupby('date')))."
            )
        tables = {_date(key, "key of nights"): table for key, table in nights.items()}
        if len(tables) < len(nights):
            raise InputError("Two keys of nights are the same date. Join their tables into one.")
        listed = faults if isinstance(faults, Iterable) and not isinstance(faults, str) else [faults]
        return cls(tables, frozenset(_date(one, "entry of faults") for one in listed), series or Series())

    @property
    def last(self) -> datetime.date:
        return max(self.tables)

    def read(
        self, lookback: Lookback, options: AnomalyOptions, workspace: Workspace, counting: Counting | None
    ) -> None:
        """Summarise the last table, and those others that are new and that it or a later date may need."""
        # A week more: tomorrow's weekday has other baselines. Later faults can send those further back.
        first = lookback.dates[0] - datetime.timedelta(7)
        for day, table in self.tables.items():
            if day == self.last or (day >= first and not self.series.has_read(day, table)):
                with workspace.nested() as inner:
                    sample = open_input(labels_as_table(table), f"The table of {day}", inner, options)
                    summary = summarize(
                        inner, sample, day, unit=options.unit, by=options.by, counting=counting
                    )
                self.series.add(day, table, summary)
        self.series.forget_before(first)


def _date(value: Any, what: str) -> datetime.date:
    with suppress(TypeError, ValueError):
        day = str(value.astype("M8[D]")) if isinstance(value, np.datetime64) else value
        day = datetime.datetime.fromisoformat(day) if isinstance(day, str) else day
        if isinstance(day, datetime.date):
            return datetime.date(day.year, day.month, day.day)
    raise InputError(f"Each {what} must be a date, such as datetime.date(2026, 3, 17) or '2026-03-17'.")
