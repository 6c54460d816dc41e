"""One side of a check on one date: its files, opened but not read, and the columns that it takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

from dpstats._data.names import fold
from dpstats.extension import Kind, Sample
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._inputs.schema_changes import SchemaChanges
from dpstats_pipeline.extension import Selection, Table, split_columns


@dataclass(frozen=True, eq=False)
class OpenSide:
    """Names are spelled as the dataset's files spell them."""

    side: Side
    tables: tuple[Table, ...]  # One for each date of the window.
    plain: bool  # Arrays of numbers, which may have no gaps.
    columns: tuple[str, ...]  # Those to test.
    unit: str | None
    filtered: tuple[str, ...]  # Those that the filter reads.
    changes: SchemaChanges = field(default_factory=SchemaChanges)
    may_be_empty: bool = False
    days: tuple[date, ...] = ()  # That of each table, if the dataset is dated.
    movable: bool = False  # A cell can move a record to the other side, and the charge does not cover that.

    @classmethod
    def of(
        cls,
        side: Side,
        tables: tuple[Table, ...],
        unit: str | None,
        left_out: Sequence[str],
        changes: SchemaChanges,
    ) -> Self:
        """A side that names no columns has all but the unit, those `left_out`, and those that changed."""
        table = tables[0]

        def spelled(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(table.names[table.index.find(name)] for name in names))

        unit = None if unit is None else spelled([unit])[0]
        skipped = spelled([name for name in left_out if table.index.get(name) is not None])
        wanted = side.columns or [name for name in table.names if name not in skipped]
        columns = spelled([name for name in wanted if fold(name) not in changes.left_out])
        splitting = split_columns(side.half[0], table.names) if side.half else []
        tested = tuple(name for name in columns if name != unit and name not in splitting)
        filtered = spelled(side.where.columns if side.where else ())
        return cls(side, tables, is_plain(table, unit), tested, unit, filtered, changes)

    @property
    def dataset(self) -> Dataset:
        return self.side.dataset

    @property
    def table(self) -> Table:
        return self.tables[0]

    @property
    def declared(self) -> dict[str, Kind]:
        return {table.names[at]: kind for table in self.tables for at, kind in table.declared.items()}

    @property
    def header_is_a_guess(self) -> bool:
        """Whether the names come from a private file's first row, and the job file confirms none of them."""
        named = [*self.declared, *self.filtered, *self.dataset.bounded_columns, *filter(None, [self.unit])]
        if self.dataset.budget is None or self.table.options.names or self.confirms_header(named):
            return False
        return self.table.first.details.get("header_line") is not None

    def confirms_header(self, names: Sequence[str]) -> bool:
        """Whether one of these is a column of the file itself, and not one that its folders give."""
        positions = (self.table.index.get(name) for name in names)
        return any(at is not None and at < len(self.table.first.names) for at in positions)

    def selection(self, kinds: Mapping[str, Kind]) -> Selection:
        """Its rows and columns, read as `kinds`.

        The checks of one dataset may name different units, so each is read as a column of categories.
        """
        options = replace(self.table.options, kinds=kinds, categorical=())  # Those of every date.
        tables = (replace(one, options=options) for one in self.tables)
        units = () if self.unit is None else (self.unit,)
        split = self.side.half[0] if self.side.half else None
        return Selection(
            tuple(tables),
            (*self.columns, *units),
            where=self.side.where,
            split=split,
            may_be_empty=self.may_be_empty,
            identifiers=units,
            days=self.days,
        )

    def own(self, samples: Sequence[Sample]) -> Sample:
        """Its sample, among those that its selection gives: a split gives two."""
        return samples[self.side.half[1] if self.side.half else 0]

    def as_tested(self, sample: Sample) -> Sample:
        """Only public data may lack a unit that the other sample has: each of its rows is then a person."""
        anonymous = self.unit is None and self.dataset.budget is None
        return replace(
            sample,
            columns=None if self.plain else sample.columns,
            row_is_person=anonymous,
            named=self.side.columns is not None,
            partition=self.dataset.name if self.dataset.partitioned else None,
            lenient=self.dataset.budget is not None,
            movable=self.movable,
        )


def is_plain(table: Table, unit: str | None) -> bool:
    """An array stays an array unless a setting speaks of its cells or its columns' names."""
    options = table.options
    spoken_of = options.declared or options.derived or options.names or options.na_values or unit
    return not spoken_of and table.is_array
