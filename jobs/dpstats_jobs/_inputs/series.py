"""One dataset's dates, as the summaries that a job keeps of them.

A past date is read once. Its summary then stands for it, even if its rows are gone.
"""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

from dpstats._summaries.summary import DaySummary
from dpstats.errors import AssumptionWarning, DataError
from dpstats.extension import Workspace
from dpstats_jobs._config.datasets import Side
from dpstats_jobs._config.dates import today
from dpstats_jobs._inputs.messages import in_dataset
from dpstats_jobs._inputs.opening import not_arrived, open_date
from dpstats_jobs._inputs.past import Past
from dpstats_jobs.errors import DataNotArrivedError
from dpstats_pipeline.extension import Shelf, SummaryRequest, Table

_READ_AHEAD = 100  # Dates of a backfill that share one pass over their table.
_HELD = 8  # Summaries in memory.


class DateLostError(Exception):
    """A date has neither rows nor a whole summary. The series no longer has it."""


def shelf_of(side: Side, request: SummaryRequest, past: Past) -> Shelf:
    return past.store().shelf(
        repr((side.dataset.location, sorted(side.dataset.public_reading.items()))), request
    )


class StoredSeries:
    def __init__(self, side: Side, request: SummaryRequest, past: Past, workspace: Workspace) -> None:
        self._side, self._dataset, self._past, self._workspace = side, side.dataset, past, workspace
        self._store, self.shelf = past.store(), shelf_of(side, request, past)
        self.dates = self.shelf.dates()
        self.summary = functools.lru_cache(_HELD)(self._summary)

    def open_tonight(self, day: date) -> Table:
        dataset, past = self._dataset, self._past
        # A day's grace, for time zones. A date that was mistyped must not hold up all the real ones.
        overwritten = any(day < one <= today() + timedelta(1) for one in self.dates)
        if dataset.snapshot and day not in self.dates and (past.backfill or overwritten):
            raise not_arrived(dataset, day, "It is a snapshot, and the job did not run on that date.")
        return open_date(dataset, day, past.sources)

    def read_tonight(self, day: date, table: Table) -> None:
        """A snapshot may hold a later date by now, so only a revision of its latest date reads it again."""
        dataset, past = self._dataset, self._past
        is_revised = past.revision and not past.backfill and day == max(self.dates, default=None)
        if dataset.snapshot and day in self.dates and not is_revised:
            return
        tables = {day: table}
        if dataset.date_column and table.is_versioned and day not in self.dates:
            ahead = [one for one in past.backfill if one > day][:_READ_AHEAD]
            tables |= self._opened(set(ahead) - self.dates)
        self._make(tables)

    def read(self, days: Iterable[date], again: Sequence[date] = ()) -> None:
        """Summarise those that exist and have no summary. Read `again` those whose own files have changed."""
        tables = self._opened(set(days) - self.dates | set(() if self._dataset.date_column else again))
        if self._dataset.date_column:
            return self._make(tables)
        for day, table in sorted(tables.items()):
            try:
                self._make({day: table})
            except DataError as error:
                _warn_of_gap(day, error)

    def prune(self, first: date) -> None:
        self._store.prune(self.shelf, first)

    def _summary(self, day: date) -> DaySummary:
        if not (found := self.shelf.summaries(self._workspace, {day: None})):
            self.dates.discard(day)
            self.read([day])
            if not (found := self.shelf.summaries(self._workspace, {day: None})):
                self.shelf.prune(day.__ne__)
                raise DateLostError
        return found[day]

    def _opened(self, days: Iterable[date]) -> dict[date, Table]:
        chosen, sources = () if self._dataset.snapshot else tuple(sorted(days)), self._past.sources
        sources.expect(replace(self._side, chosen=chosen), self._past.day)
        tables = {}
        for day in chosen:
            try:
                tables[day] = open_date(self._dataset, day, sources)
            except DataNotArrivedError:
                continue
            except DataError as error:
                _warn_of_gap(day, error)
        return tables

    def _make(self, tables: Mapping[date, Table]) -> None:
        if tables:
            self._past.claim(self._dataset, tables)
            with in_dataset(self._dataset):
                self.shelf.make(self._workspace, tables)
            self.dates.update(tables)


def _warn_of_gap(day: date, error: DataError) -> None:
    warnings.warn(
        f"The data of {day} cannot be read, so it is left out. {error}", AssumptionWarning, stacklevel=2
    )
