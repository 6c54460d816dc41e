"""A job's datasets, and the part of one that a check reads."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

from dpstats_jobs._config.environment import expand, resolve
from dpstats_jobs._ledger.accounting import Budget
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.locations import DATE_FIELD, fill_date
from dpstats_pipeline.extension import address_of, anchored

if TYPE_CHECKING:
    from dpstats._data.filters.conditions import Filter


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    path: str  # As written.
    base: Path
    budget: Budget | None  # None for public data.
    unit: str | None
    bounds: Any
    reading: dict[str, Any]  # The keys that say how a file is read.
    ready: str | None = None  # As written: a path that exists once a date's data is complete.
    snapshot: bool = False  # It is overwritten for each date.
    catalog: dict[str, Any] | None = field(default=None, repr=False)  # An Iceberg catalog's properties.

    @cached_property
    def template(self) -> str:
        if self.catalog is not None:
            given = {
                key: str(value).lower() if isinstance(value, bool) else value
                for key, value in self.catalog.items()
            }
            filled = {key: anchored(str(one), self.base) for key, one in expand(given).items()}
            return f"{self.path}?{urlencode(filled)}"
        return anchored(resolve(self.path, self.base), self.base)

    @cached_property
    def location(self) -> str:
        return address_of(self.template, self.reading.get("table"))

    @property
    def date_column(self) -> str | None:
        return self.reading.get("date_column")

    @property
    def dated(self) -> bool:
        return self.date_column is not None or DATE_FIELD.search(self.template) is not None

    @property
    def partitioned(self) -> bool:
        return self.budget is not None and self.budget.partitioned

    @property
    def bounded_columns(self) -> list[str]:
        return list(self.bounds) if isinstance(self.bounds, dict) else []

    @property
    def public_reading(self) -> dict[str, Any]:
        """Without the storage options, which may hold secrets and change no cell."""
        return {key: value for key, value in self.reading.items() if key != "storage_options"}

    def storage_options(self, path: str) -> dict[str, Any] | None:
        return expand(self.reading["storage_options"]) if "://" in path else None

    def path_on(self, day: date) -> str:
        return fill_date(self.template, day)


@dataclass(frozen=True)
class Side:
    """Where one of a check's samples comes from."""

    dataset: Dataset
    columns: tuple[str, ...] | None = None
    where: "Filter | None" = None
    days: tuple[int, int] = (0, 0)
    step: int = 1
    fixed: tuple[date, date] | None = None  # In place of `days`.
    min_days: int | None = None  # None: every date is needed.
    exclude: tuple[str, ...] = ()  # Columns that neither side of the check tests.
    chosen: tuple[date, ...] | None = None  # One night's dates, once gaps and incidents are allowed for.
    half: tuple[str, int] | None = None  # A check's `split`, and which of its two groups this is: 0 or 1.

    @property
    def window(self) -> tuple[object, ...]:
        """Equal for two sides only if they have the same dates on every night."""
        return self.days, self.step, self.fixed

    @property
    def spans_dates(self) -> bool:
        first, last = self.fixed or self.days
        return first != last

    def dates(self, day: date) -> list[date]:
        """With a step, fixed dates are those a whole number of steps from `day`: for 7, of its weekday."""
        if self.chosen is not None:
            return list(self.chosen)
        if self.fixed is None:
            return [day + timedelta(offset) for offset in range(self.days[0], self.days[1] + 1, self.step)]
        first, last = ((end - day).days for end in self.fixed)
        return [day + timedelta(offset) for offset in range(first + -first % self.step, last + 1, self.step)]

    def budget_parts(self, day: date, payers: Payers) -> list[tuple[Payer, str]]:
        """Who pays for each of its dates, and from which part of the budget. Public data has no payer."""
        payer = payers.get(self.dataset.name)
        return [] if payer is None else [(payer, payer.part(one)) for one in self.dates(day)]
