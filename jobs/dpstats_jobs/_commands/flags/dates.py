"""The flags that choose a table's dates, and another table of the same database for Y."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import Arguments, Flag, headed
from dpstats_jobs._config.dates import parse_date
from dpstats_pipeline import extension as readers
from dpstats_pipeline.extension import ReadOptions, Selection, is_database

ROW_FLAGS = headed(
    "choosing dates and tables",
    Flag("--dates", metavar="FIRST[..LAST]", help="read only these dates of --date-column"),
    Flag(
        "--y-dates",
        metavar="FIRST[..LAST]",
        help="take Y from these dates of the same table, or of Y if it is given",
    ),
    Flag(
        "--y-table",
        metavar="NAME",
        help="take Y from this table of the same database, or of Y if it is given",
    ),
)
DATES = ROW_FLAGS[0]
_MOST_DATES = 400  # A longer range is read as one table without dates.


def sample_paths(arguments: Arguments) -> list[str]:
    if arguments.y is None and (arguments.y_dates or arguments.y_table):
        return [arguments.x] * 2
    return [path for path in (arguments.x, arguments.y) if path is not None]


def open_samples(
    arguments: Arguments,
    paths: Sequence[str],
    tabular: Sequence[str],
    options: ReadOptions,
    may_be_empty: bool,
) -> "list[Selection | None]":
    """All the rows of each path that is `tabular`. Two samples of one table share its snapshot."""
    if arguments.y_table and not is_database(paths[-1]):
        raise OptionError(
            "--y-table is for a database, such as sqlite:///store.db. For a file, give its path as Y."
        )
    if (arguments.dates or arguments.y_dates) and paths[-1] not in tabular:
        raise OptionError("A plain array has no dates. Leave out --dates and --y-dates.")
    if arguments.y_dates and not arguments.y_table and _one_table(paths, options):
        _require_apart(arguments.dates, arguments.y_dates)
    tables: list[readers.Table | None] = [None] * len(paths)
    if arguments.y_table:
        tables[1] = readers.open_table(paths[1], replace(options, table=arguments.y_table))
    shared = list(
        dict.fromkeys(path for path, own in zip(paths, tables, strict=True) if path in tabular and not own)
    )
    opened = readers.open_tables(shared, options, all_declared=not arguments.y_table) if shared else []
    by_path = dict(zip(shared, opened, strict=True))
    tables = [own or by_path.get(path) for path, own in zip(paths, tables, strict=True)]
    chosen = arguments.dates, arguments.y_dates or arguments.dates
    spans = [_span(dates) for dates in chosen if dates]
    if len(set(spans)) == 2 and all((last - first).days < _MOST_DATES for first, last in spans):
        calendars = {id(table): readers.TableByDate(table) for table in tables if table}
        return [
            _by_date(calendars[id(table)], *span, may_be_empty) if table else None
            for table, span in zip(tables, spans, strict=True)
        ]
    return [
        Selection((on_dates(table, dates),)) if table else None
        for table, dates in zip(tables, chosen, strict=False)
    ]


def _by_date(calendar: "readers.TableByDate", first: date, last: date, may_be_empty: bool) -> Selection:
    """A table for each date, so that people are drawn by date and dates become ages."""
    calendar.on(first, last)  # It refuses dates that have no row at all.
    days = (first + timedelta(offset) for offset in range((last - first).days + 1))
    tables = {day: calendar.on(day, may_be_empty=True) for day in days}
    tables = {day: table for day, table in tables.items() if may_be_empty or table.estimated_rows()}
    return Selection(tuple(tables.values()), days=tuple(tables))


def on_dates(table: "readers.Table", dates: str | None) -> "readers.Table":
    if dates is None:
        return table
    return readers.TableByDate(table).on(*_span(dates))


def _one_table(paths: Sequence[str], options: ReadOptions) -> bool:
    return len({readers.address_of(path, options.table) for path in paths}) == 1


def _require_apart(x_dates: str | None, y_dates: str) -> None:
    """A row in both samples would lose twice the ε."""
    x, y = _span(x_dates) if x_dates else (date.min, date.max), _span(y_dates)
    if max(x[0], y[0]) <= min(x[1], y[1]):
        raise OptionError("X and Y would share rows. Give X --dates that do not overlap --y-dates.")


def _span(dates: str) -> tuple[date, date]:
    first, last = parse_date(dates.partition("..")[0]), parse_date(dates.rpartition("..")[2])
    if first > last:
        raise OptionError(f"{first} is after {last}. Write the dates as FIRST..LAST.")
    return first, last
