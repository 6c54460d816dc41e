"""A table or view of a SQLite file, from one read transaction. Each of its cells has a type of its own."""

import copy
import os
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Self
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.coding import MIXED
from dpstats._data.sample import Storage
from dpstats._suggestions import suggest
from dpstats.errors import DataError, OptionError
from dpstats.extension import Kind
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.addresses import ASCII_LOWER, file_of, table_names
from dpstats_pipeline._sources.dates import ISO_DATE, Dates, not_dates
from dpstats_pipeline._sources.faults import Faults
from dpstats_pipeline._sources.listing import PathNotFoundError
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_BYTES, Batch, Piece, Source, cut_into_batches
from dpstats_pipeline._sources.sql.transaction import Transaction, identifier
from dpstats_pipeline._urls import canonical

_BATCH_ROWS = 8192
_MOST_COLUMNS = 1000  # Each takes two of the 2,000 that a result may have.
_NOT_ISO = "numbers, or text that is not ISO 8601"
_TEXT = "CASE typeof({0}) WHEN 'real' THEN NULL WHEN 'blob' THEN quote({0}) ELSE CAST({0} AS TEXT) END"
_TRUTH = f"CASE {{0}} WHEN 0 THEN 'false' WHEN 1 THEN 'true' ELSE {_TEXT} END"
_NUMBER = "CASE WHEN typeof({0}) IN ('integer', 'real') THEN CAST({0} AS REAL) END"
# The bytes of a cell's text and number, at most. A blob is read as hexadecimal digits.
_LONGEST = (
    "32 + coalesce(max(CASE typeof({0}) WHEN 'text' THEN length(CAST({0} AS BLOB)) "
    "WHEN 'blob' THEN 2 * length({0}) END), 0)"
)


class SqliteTable(Source):
    """A pass is cheap, so each reads only its own columns, with the rows in one order."""

    format = "SQLite"
    in_local_file = stays_on_driver = True
    version = None
    _range: tuple[int, Dates] | None = None  # The date column, and the dates to ask for.

    def __init__(self, url: str, options: ReadOptions) -> None:
        require("sqlite", "A SQLite table", "adbc_driver_sqlite")
        from adbc_driver_sqlite import dbapi

        file, table = canonical(file_of(url)), _name(options.table)
        super().__init__(f"{os.path.basename(file)}/{table}", options)
        if not os.path.isfile(file):
            raise PathNotFoundError(f"There is no database at {file}. Check the path.")
        _require_no_trace(file)
        self._relation = identifier(table)
        self._transaction = Transaction(dbapi, f"file:{quote(file)}?mode=ro", str(self))
        try:
            self._begin(table)
        except BaseException:
            self.close()
            raise

    @classmethod
    def address(cls, url: str, table: str | None) -> str:
        name = _name(table).translate(ASCII_LOWER)  # As SQLite folds names.
        return f"{canonical(file_of(url))}/{quote(name, safe='')}"

    def close(self) -> None:
        self._transaction.close()

    def _begin(self, table: str) -> None:
        database = self._transaction
        database.rows("PRAGMA busy_timeout = 30000")
        database.run("BEGIN")
        names = [
            name
            for (name,) in database.rows("SELECT name FROM sqlite_schema WHERE type IN ('table', 'view')")
        ]
        columns = database.rows(
            "SELECT name, upper(type) FROM pragma_table_xinfo(?) WHERE hidden != 1", table
        )
        if not columns:
            raise DataError(f"There is no table {self}. {suggest(table, names) if names else ''}".strip())
        self._columns = [identifier(name) for name, _ in columns]
        self._declared = [declared for _, declared in columns]
        self.name_columns([name for name, _ in columns])
        self.kinds = list(map(_kind, self._declared))
        self.storage = dict(zip(self.names, map(_storage, self._declared), strict=True))
        numbered = database.rows("SELECT 1 FROM pragma_table_list(?) WHERE type = 'table' AND NOT wr", table)
        self._order = ["_rowid_"]
        if not numbered or '"_rowid_"' in map(str.lower, self._columns):
            self._order = [f"{column} COLLATE BINARY" for column in self._columns]
        self._with_iso_dates: set[int] = set()

    def within(self, column: int, dates: Dates) -> Self:
        """Dates are compared as text. Numbers sort before all text, so the extremes show other spellings."""
        name = self._columns[column]
        for end in () if column in self._with_iso_dates else ("min", "max"):
            ((cell,),) = self._transaction.rows(
                f"SELECT {end}({name}) FROM {self._relation} WHERE {name} != ''"
            )
            if cell is not None and not (isinstance(cell, str) and ISO_DATE.match(cell)):
                Faults(self.options).report(lambda: [str(not_dates(self.options, _NOT_ISO))])
        self._with_iso_dates.add(column)
        narrowed = copy.copy(self)
        narrowed._range = column, dates
        return narrowed

    def pieces(self) -> list[Piece]:
        if self._range is not None:
            return [Piece(0, exact=False)]  # They are counted by their dates.
        return [Piece(self._transaction.rows(f"SELECT count(*) FROM {self._relation}")[0][0])]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return None

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        if len(wanted) > _MOST_COLUMNS:
            raise DataError(
                f"At most {_MOST_COLUMNS:,} columns of {self} can be read. Choose some with --columns."
            )
        chosen = ", ".join(
            part.format(self._columns[at])
            for at in wanted
            for part in (_TRUTH if "BOOL" in self._declared[at] else _TEXT, _NUMBER)
        )
        condition, parameters = self._condition()
        # A plus keeps the planner from scanning the table for its order, when it could use an index of dates.
        order = ", ".join(f"+{term}" if condition else term for term in self._order)
        rows = f"SELECT {chosen} FROM {self._relation} {condition} ORDER BY {order} LIMIT -1"
        # ADBC takes its types from the first rows, so a row of our own leads. The LIMIT keeps the order.
        lead = ", ".join(["'', 0.5"] * len(wanted))
        step, first = self._batch_rows(wanted), 0
        with self._transaction.cursor() as cursor:
            cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": str(step)})
            cursor.execute(f"SELECT {lead} UNION ALL SELECT * FROM ({rows})", parameters or None)
            for number, batch in enumerate(cursor.fetch_record_batch()):
                columns = batch.slice(0 if number else 1).columns
                yield from cut_into_batches(list(map(_mixed, columns[::2], columns[1::2])), first)
                first += len(columns[0])

    def _batch_rows(self, wanted: Sequence[int]) -> int:
        """ADBC sizes a batch only in rows, so the longest cells decide how many fit."""
        condition, parameters = self._condition()
        longest = ", ".join(_LONGEST.format(self._columns[at]) for at in wanted)
        (sizes,) = self._transaction.rows(f"SELECT {longest} FROM {self._relation} {condition}", *parameters)
        return min(max(BATCH_BYTES // sum(sizes), 1), _BATCH_ROWS)

    def _condition(self) -> tuple[str, tuple[str, ...]]:
        """Of the neighbouring dates, only a cell with an offset can be wanted."""
        if self._range is None:
            return "", ()
        at, dates = self._range
        between, has_offset = "{0} >= ? AND {0} < ?", "length({0}) > 16 AND {0} GLOB '*:*[A-Za-z+-]*'"
        condition = f"WHERE {between} AND ({between} OR {has_offset})"
        limits = *dates.limits(pa.string()), str(dates.first), str(dates.last + timedelta(1))
        return condition.format(self._columns[at]), limits


def _require_no_trace(file: str) -> None:
    """A reader of an idle database in WAL mode makes two files beside it. Root gives them to its owner."""
    if os.geteuid() in (0, os.stat(file).st_uid) or os.path.exists(f"{file}-shm"):
        return
    with open(file, "rb") as content:
        if content.read(19)[18:] == b"\2":
            raise DataError(
                f"{file} belongs to another user and is in WAL mode. Reading it would leave files of yours "
                "beside it, which would block that user's next write. Run as that user, or read a copy."
            )


def _name(table: str | None) -> str:
    *schema, name = table_names(table, most=2)
    if schema and schema[0].lower() != "main":
        raise OptionError(f"SQLite has no schema {schema[0]!r}. Put a name with a dot in double quotes.")
    return name


def _kind(declared: str) -> Kind | None:
    """SQLite lets a word into a column of numbers or dates, so the kind of those depends on their cells."""
    return (
        "categorical" if any(word in declared for word in ("CHAR", "CLOB", "TEXT", "BLOB", "BOOL")) else None
    )


def _storage(declared: str) -> Storage:
    return "boolean" if "BOOL" in declared else "" if "BLOB" in declared else "text"


def _mixed(text: pa.Array, numbers: pa.Array) -> pa.Array:
    """SQLite's own text of a float has only 15 digits."""
    floats = pc.if_else(text.is_null(), numbers, None).cast(pa.string())
    return pa.StructArray.from_arrays([pc.coalesce(text, floats), numbers], fields=list(MIXED))
