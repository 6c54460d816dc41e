"""The one way from stored rows to samples: `shapes` to plan a test, and `stage` to run it.

The readers are imported where they are used, so that a test of two arrays starts without Arrow.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING

from dpstats._data.names import NameIndex, fold
from dpstats._execution.rows import Shape
from dpstats.extension import Column, Sample, Stacked, Workspace

if TYPE_CHECKING:
    from dpstats._data.filters.conditions import Filter
    from dpstats_pipeline._sources.table import Table

_Key = tuple[str, ...]  # Tells the tables of one reading apart.


@dataclass(frozen=True, eq=False)
class Selection:
    """Some rows and columns of data that is opened but not read. It gives one sample, or two if split."""

    data: "tuple[Table, ...] | Sample"  # Tables, whose rows follow one another, or else a plain array.
    columns: Sequence[str] | None = None  # None: all of them.
    unit: str | None = None  # Comes along, as categories, if the data has it.
    where: "Filter | None" = None
    split: str | None = None  # A two-valued column or a filter. The columns that it mentions are left out.
    may_be_empty: bool = False  # The test protects presence, so no error may depend on the number of rows.
    identifiers: tuple[str, ...] = ()  # Those of `columns` that will serve as units.
    days: tuple[date, ...] = ()  # The date of each table, if they have any.

    @property
    def tables(self) -> "tuple[Table, ...]":
        return () if isinstance(self.data, Sample) else self.data

    @property
    def names(self) -> list[str]:
        """All the columns of the data."""
        return self.data.names if isinstance(self.data, Sample) else self.data[0].names

    @property
    def index(self) -> NameIndex:
        return NameIndex(self.names, "the array") if isinstance(self.data, Sample) else self.data[0].index

    @property
    def split_columns(self) -> list[str]:
        if self.split is None:
            return []
        from dpstats_pipeline._selection.rows import split_columns

        return split_columns(self.split, self.names)

    @property
    def needs_staging(self) -> bool:
        """If not, `shapes` gives the rows themselves."""
        return bool(self.tables) or self.where is not None or self.split is not None

    def shapes(self, together: Sequence["Selection"] = ()) -> list[Sample]:
        """What `stage` is likely to give, judged from schemas, first lines and file sizes.

        `together` are the selections that will be read with this one. A filter is taken to keep every row,
        and a split to be even.
        """
        columns = self.columns
        if self.split is not None:
            columns = self._tested_columns()
            if not columns:
                from dpstats_pipeline._selection.rows import nothing_left_to_test

                raise nothing_left_to_test()
        if isinstance(self.data, Sample):
            whole = _with_columns(self.data, columns, self.unit)
        else:
            whole = self._table_shape(columns, _distinct_tables([*together, self]))
        return [whole] if self.split is None else list(halves(whole))

    def staged_cells(self, shapes: Sequence[Sample]) -> int:
        """How many cells `stage` writes to scratch, given this selection's `shapes`."""
        cells = sum(shape.rows.count * shape.rows.width for shape in shapes)
        read, split = cells if self.tables else 0, 0 if self.split is None else cells
        return read + split

    def stage(self, workspace: Workspace, staged: "StagedTables | None" = None) -> list[Sample]:
        """The samples, which last as long as the workspace. `staged` holds tables that are already read."""
        if self.split is not None:
            return [replace(one, movable=True) for one in self._stage_split(self.split, workspace)]
        if isinstance(self.data, Sample):
            rows = _filtered(self.data, self, workspace)
        else:
            rows = (staged or StagedTables.read([self], workspace)).rows_of(self, workspace)
        return [replace(_with_columns(rows, self.columns, self.unit), days=self.days)]

    def _tested_columns(self) -> list[str]:
        left_out = self.split_columns
        return [name for name in self.columns or self.names if name not in left_out]

    def _table_shape(self, columns: Sequence[str] | None, together: "Sequence[Table]") -> Sample:
        from dpstats_pipeline._staging.kinds import Evidence, decide_kinds

        first = together[0]
        unit_at = None if self.unit is None else first.index.get(self.unit)
        unit = None if unit_at is None else first.names[unit_at]
        names = [name for name in map(first.spelled, columns or first.names) if name != unit]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            verdict = decide_kinds([Evidence(table, names) for table in together])
        described = verdict.columns(names)
        if self.unit is not None and self.index.get(self.unit) is not None:
            described.append(Column(self.unit, "categorical"))
        count = sum(table.estimated_rows() for table in self.tables)
        return Sample(
            Shape(count, len(described)),
            tuple(described),
            inferred=verdict.inferred,
            days=self.days,
        )

    def _stage_split(self, split: str, workspace: Workspace) -> list[Sample]:
        from dpstats_pipeline._selection.rows import parse_split, split_rows, split_views, warn_of_ambiguity
        from dpstats_pipeline._staging.staging import beside

        mentioned = self.split_columns
        warn_of_ambiguity(parse_split(split, self.index), self.index)
        if isinstance(self.data, Sample):
            # An array's columns are named by position, so they take those names before any is left out.
            named = replace(self.data, columns=tuple(Column(name, "numeric") for name in self.names))
            (whole,) = Selection(named, [*self._tested_columns(), *mentioned], where=self.where).stage(
                workspace
            )
            return [
                replace(side, columns=None) for side in split_rows(whole, split, workspace, self.may_be_empty)
            ]
        views = split_views(split, self.names)
        columns = (
            [*(self.columns or self.names), *mentioned, *views] if views or self.columns is not None else None
        )
        unsplit = replace(self, split=None, columns=columns)
        leeway = self.may_be_empty, self.tables[0].options.lenient
        if self.unit is None or fold(self.unit) not in map(fold, mentioned):
            return list(split_rows(unsplit.stage(workspace)[0], split, workspace, *leeway))
        # As in `subject <= 21`: the split reads the column by its own kind, the test as identifiers.
        (people,) = replace(unsplit, columns=[]).stage(workspace)
        (values,) = replace(unsplit, unit=None).stage(workspace)
        disguised = replace(people, columns=(Column("\0unit", "categorical"),))
        return [
            replace(side, columns=(*(side.columns or ())[:-1], *(people.columns or ())))
            for side in split_rows(beside(values, disguised), split, workspace, *leeway)
        ]


@dataclass(frozen=True, repr=False)
class StagedTables:
    """The tables of several selections, each read once, and with one kind for a column in all of them."""

    _samples: dict[_Key, Sample]
    _filtered: "dict[tuple[tuple[_Key, ...], Filter | None], Sample]" = field(default_factory=dict)

    @classmethod
    def read(cls, selections: Sequence[Selection], workspace: Workspace) -> "StagedTables":
        """Stage every column that some selection needs. The first selection gives the unit."""
        from dpstats_pipeline._selection.rows import by_last_column
        from dpstats_pipeline._sources.by_date import DAY, numbered, share_text
        from dpstats_pipeline._staging.staging import stage_tables

        tables, unit = _distinct_tables(selections), selections[0].unit
        if unit is not None and all(table.index.get(unit) is None for table in tables):
            unit = None
        columns: list[str] | None = None
        if all(one.columns is not None for one in selections):
            columns = []
            for one in selections:
                columns += [*(one.columns or ()), *(one.where.reads if one.where else ())]
        columns = columns and list(dict.fromkeys(columns))
        lenient = all(one.may_be_empty for one in selections)
        identifiers = [name for one in selections for name in one.identifiers]
        if unit is None and share_text(tables):
            whole, days = numbered(tables)
            chosen = [*(columns or tables[0].names), DAY]
            (rows,) = stage_tables([whole], workspace, chosen, None, lenient, identifiers)
            samples = by_last_column(rows, days, workspace)
        else:
            samples = stage_tables(tables, workspace, columns, unit, lenient, identifiers)
        return cls({table.key: sample for table, sample in zip(tables, samples, strict=True)})

    def rows_of(self, selection: Selection, workspace: Workspace) -> Sample:
        """A selection's rows, with every staged column. Equal filters of equal tables share their pass."""
        keys, where = tuple(table.key for table in selection.tables), selection.where
        if (keys, where) not in self._filtered:
            whole, *more = (self._samples[one] for one in keys)
            if more:
                parts = [one.rows for one in (whole, *more)]
                whole = replace(whole, rows=Stacked(*parts), dates=tuple(rows.count for rows in parts))
            self._filtered[keys, where] = _filtered(whole, selection, workspace)
        return self._filtered[keys, where]


def halves(sample: Sample) -> tuple[Sample, Sample]:
    """The shapes of an even split, for want of the sizes, which are unknown until the rows are read."""
    count, width = sample.rows.count, sample.rows.width
    first, second = (
        replace(sample, rows=Shape(n, width), selected=True, movable=True)
        for n in (count // 2, -(-count // 2))
    )
    return first, second


def _filtered(sample: Sample, selection: Selection, workspace: Workspace) -> Sample:
    if selection.where is None:
        return sample
    from dpstats_pipeline._selection.rows import filter_rows, warn_of_ambiguity

    warn_of_ambiguity(selection.where, selection.index)
    return filter_rows(sample, selection.where, workspace, selection.may_be_empty)


def _distinct_tables(selections: Sequence[Selection]) -> "list[Table]":
    return list({table.key: table for one in selections for table in one.tables}.values())


def _with_columns(sample: Sample, names: Sequence[str] | None, unit: str | None) -> Sample:
    """These columns, spelled as they are asked for, and then the unit if the sample has it."""
    if names is None:
        return sample
    index = NameIndex(sample.names, "the array")
    chosen = {at: name for name in names for at in index.every(name)}
    if unit is not None and (at := index.get(unit)) is not None:
        chosen.setdefault(at, sample.names[at])
    taken = sample.take(list(chosen))
    if taken.columns is None:
        return taken
    spelled = (
        replace(column, name=name) for column, name in zip(taken.columns, chosen.values(), strict=True)
    )
    return replace(taken, columns=tuple(spelled))
