"""The state of each dataset that one night reads, which stays the same for all of its dates and checks."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.environment import resolve
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.locations import fill_date
from dpstats_jobs._ledger.pins import store_pins, stored_pins
from dpstats_pipeline.extension import (
    JobOptions,
    Pins,
    Table,
    TableByDate,
    exists,
    is_on_service,
    open_tables,
    overlapped,
)


class Sources:
    """Close it once the rows are staged: a database holds its snapshot until then."""

    def __init__(self, ledger: Ledger | None = None) -> None:
        """The `ledger` has the pins of earlier nights."""
        self._ledger = ledger
        self._pins: dict[Dataset, Pins] = {}
        self._stored: dict[Dataset, dict[str, Any]] = {}
        self._tables: dict[tuple[Dataset, str], Table] = {}
        self._calendars: dict[Dataset, TableByDate] = {}
        self._ready: dict[tuple[Dataset, date], bool] = {}
        self._expected: dict[Dataset, set[date]] = defaultdict(set)

    def look_at_markers(self, sides: Iterable[Side], day: date) -> None:
        """Call this first. A marker that appears after a snapshot was taken says nothing about its rows."""
        for side in sides:
            self.expect(side, day)
            for one in side.dates(day) if side.dataset.date_column else ():
                self.is_ready(side.dataset, one)

    def expect(self, side: Side, day: date) -> None:
        """Note which dates may be asked for. Nothing is opened yet."""
        if side.dataset.dated and side.dataset.date_column is None:
            self._expected[side.dataset].update(side.dates(day))

    def open_expected(self, dataset: Dataset) -> None:
        """On a storage service, all together. A date's fault is left for whoever asks for that date."""

        def attempt(day: date) -> None:
            with suppress(Exception):
                if self.is_ready(dataset, day):
                    self.table(dataset, day)

        self._pins_of(dataset)  # Before the threads, which share no connection.
        dates = sorted(self._expected.pop(dataset, ()))
        if len(dates) > 1 and is_on_service(path := dataset.path_on(dates[0]), dataset.storage_options(path)):
            overlapped(attempt, dates)

    def is_ready(self, dataset: Dataset, day: date) -> bool:
        if dataset.ready is not None and (dataset, day) not in self._ready:
            marker = marker_of(dataset, day)
            self._ready[dataset, day] = exists(marker, dataset.storage_options(marker))
        return self._ready.get((dataset, day), True)

    def table(self, dataset: Dataset, day: date) -> Table:
        """Raises `PathNotFoundError` if the date has no file, or neither rows nor a marker."""
        path = dataset.path_on(day)
        if (table := self._tables.get((dataset, path))) is None:
            options = JobOptions.from_mapping(
                {**dataset.reading, "storage_options": dataset.storage_options(path)}
            )
            options = replace(options, kept=self._pins_of(dataset))
            (table,) = open_tables([path], options, all_declared=False)
            self._tables[dataset, path] = table
        if dataset.date_column is None:
            return table
        if dataset not in self._calendars:
            self._calendars[dataset] = TableByDate(table)
        return self._calendars[dataset].on(day, may_be_empty=dataset.ready is not None)

    def _pins_of(self, dataset: Dataset) -> Pins:
        if dataset not in self._pins:
            self._stored[dataset] = stored_pins(self._ledger, dataset.location) if self._ledger else {}
            self._pins[dataset] = Pins(dict(self._stored[dataset]))
        return self._pins[dataset]

    def keep_pins(self) -> None:
        """The cells of public data may go on deciding."""
        for dataset, pins in self._pins.items():
            if self._ledger and dataset.budget and pins.stored != self._stored[dataset]:
                store_pins(self._ledger, dataset.location, pins.stored)

    def close(self) -> None:
        for table in self._tables.values():
            table.first.close()


def marker_of(dataset: Dataset, day: date) -> str:
    return fill_date(resolve(dataset.ready or "", dataset.base), day)
