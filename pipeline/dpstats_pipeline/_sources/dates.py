"""Which date a cell of a `date_column` belongs to. No cell's date depends on another cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.coding import MIXED, Coder, Rule, plain_cells
from dpstats._data.cells.text import Seen, as_mask, is_text
from dpstats._data.sample import day_number
from dpstats.errors import DataError, Quote
from dpstats_pipeline._sources.faults import Faults
from dpstats_pipeline._sources.options import ReadOptions

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OFFSET = r"(?i):\d\d([.,]\d+)?\s*([ap]m\s*)?(z|utc|gmt|(utc|gmt)?\s*[+-]\d\d?(:?\d\d)?)\s*$"
_OFFSETS_APART = timedelta(2)  # Two clocks differ by up to 26 hours.


@dataclass(frozen=True)
class Dates:
    """The calendar dates from `first` to `last`, both included, in a time zone."""

    first: date
    last: date
    zone: str = "UTC"

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"

    def limits(self, stored: pa.DataType) -> tuple[Any, Any]:
        """For a column of this type, a half-open range that holds every cell of these dates."""
        days = self.first, self.last + timedelta(1)
        if pa.types.is_date(stored):
            return days
        if not pa.types.is_timestamp(stored):  # ISO text, which may have an offset of its own.
            return str(days[0] - _OFFSETS_APART), str(days[1] + _OFFSETS_APART)
        start, stop = (datetime.combine(day, time(), stored.tz and ZoneInfo(self.zone)) for day in days)
        return (start.astimezone(UTC), stop.astimezone(UTC)) if stored.tz else (start, stop)

    def may_lie_between(self, low: Any, high: Any) -> bool:
        """Whether a part of a table with these extremes can hold a wanted row. In doubt it can."""
        if isinstance(low, str) and isinstance(high, str) and ISO_DATE.match(low) and ISO_DATE.match(high):
            start, stop = self.limits(pa.string())
            if len(low) == len(high) == 10 and low == high:
                return str(self.first) <= low <= str(self.last)
        elif isinstance(low, datetime) and isinstance(high, datetime):
            start, stop = self.limits(pa.timestamp("us", "UTC" if low.tzinfo else None))
        elif isinstance(low, date) and isinstance(high, date):
            start, stop = self.limits(pa.date32())
        else:
            return True
        return bool(low < stop and high >= start)

    def hold(self, days: np.ndarray) -> np.ndarray:
        """Which of some `day_numbers` are among these dates."""
        return (days >= day_number(self.first)) & (days <= day_number(self.last))


@dataclass(frozen=True)
class SomeDates(Dates):
    """Only some of the dates from `first` to `last`."""

    numbers: tuple[int, ...] = ()

    @classmethod
    def of(cls, single: Sequence[Dates]) -> "SomeDates":
        days = sorted(dates.first for dates in single)
        return cls(days[0], days[-1], single[0].zone, tuple(day_number(day) for day in days))

    def hold(self, days: np.ndarray) -> np.ndarray:
        return np.isin(days, self.numbers)


def day_numbers(cells: pa.Array, options: ReadOptions) -> np.ndarray:
    """Each cell's date in days since 1970, or NaN if it is missing.

    An instant is moved to the options' time zone. A date, or a time without a zone, is taken as written.
    """
    cells = cells.field("text") if cells.type == MIXED else plain_cells(cells)
    if is_text(cells):
        encoded = cells.dictionary_encode(null_encoding="encode")
        return _days_of_text(encoded.dictionary, options)[encoded.indices.to_numpy()]
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        cells = pc.local_timestamp(cells.cast(pa.timestamp(cells.type.unit, options.zone)))
    elif not (pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type) or cells.type == pa.null()):
        raise not_dates(options, str(cells.type))
    return cells.cast(pa.date32()).view(pa.int32()).cast(pa.float64()).to_numpy(zero_copy_only=False)


def not_dates(options: ReadOptions, held: str) -> DataError:
    return DataError(
        f"The date column {options.date_column!r} holds {held}. Name a column of dates, of timestamps, or of "
        "text such as 2026-01-31."
    )


def _days_of_text(text: pa.Array, options: ReadOptions) -> np.ndarray:
    coder = Coder(options.na_values, options.decimal, options.date_order)
    days, seen = coder.read(text, Rule("datetime", date_order=options.date_order or "dmy"))
    if seen is not None:
        unclear = np.flatnonzero((seen == Seen.EITHER_ORDER) | (np.isnan(days) & (seen != Seen.MISSING)))
        if len(unclear):
            fault = "is not a date. Correct it, or list it in --na-values."
            if seen[unclear[0]] == Seen.EITHER_ORDER:
                fault = "may be day first or month first. Pass --date-order dmy or --date-order mdy."
            cell = Quote.of_cell(text[int(unclear[0])].as_py()[:40])
            Faults(options).report(
                lambda: [f"In the date column {options.date_column!r}, ", cell, f" {fault}"]
            )
            days[unclear] = np.nan
    has_offset = as_mask(pc.match_substring_regex(text, _OFFSET))
    has_offset &= ~np.isnan(days)
    micros = np.round(days[has_offset] * 86_400e6).astype(np.int64)
    days[has_offset] = day_numbers(pa.array(micros, pa.timestamp("us", "UTC")), options)
    return np.floor(days)
