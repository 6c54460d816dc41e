"""Bring the two samples of a test into line, and make people their records."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from dpstats._data.name_hints import is_bookkeeping, is_identifier
from dpstats._data.names import NameIndex, fold
from dpstats._data.records.lottery import Lottery
from dpstats._data.records.partition import Levels
from dpstats._data.records.people import ROW_CAPS, gather_people, nobody
from dpstats._data.sample import Column, Sample, find_column
from dpstats._data.samples.cell_counts import count_unequal
from dpstats._data.samples.matching import match_columns
from dpstats._data.samples.storage import stored_alike
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Derived, Paired, Projected, Rows
from dpstats._privacy.secret import Secret
from dpstats.errors import DataError


@dataclass(frozen=True, repr=False)
class Records:
    x: Rows
    y: Rows
    # For x and y, and each of `ROW_CAPS` with a unit: the mean number of rows on one date, before any lottery
    # and with no more than that cap of each person, over its sensitivity.
    per_date: np.ndarray


@dataclass(frozen=True)
class Pair:
    """The columns to test, and for each sample the column that identifies its people, if it has one."""

    x: Sample
    y: Sample
    units: tuple[Rows | None, Rows | None]
    paired: bool  # Row i of x belongs with row i of y.
    may_be_empty: bool = False  # Presence is protected, so no error may depend on the sizes.
    left_out: tuple[str, ...] = ()
    keeps_everyone: bool = False  # The samples are a random split of people, so nobody needs to draw lots.

    @property
    def lottery(self) -> Lottery:
        lottery = Lottery.of(self.x, self.y, None not in self.units)
        return lottery.for_everyone if self.keeps_everyone else lottery

    @property
    def may_change_sides(self) -> bool:
        """Whether a protected cell can take a record out of one sample and put it in the other."""
        return self._movable and (None in self.units or not self.lottery.by_coin)

    @property
    def _movable(self) -> bool:
        protected = self.may_be_empty and not self.paired
        return protected and self.x.movable and not self.x.is_apart_from(self.y)

    def records(
        self, workspace: Workspace, slots: int, secret: Secret, groups: Levels | None = None
    ) -> Records:
        """One record a row, where tasks can read them. `groups` are those of pairs, if they have any."""
        x, y = self.x.rows, self.y.rows
        dates = self.x.dates or (x.count,), self.y.dates or (y.count,)
        appearances = np.array([[x.count], [y.count]])
        if self.units == (None, None):
            x, y = workspace.share(x), workspace.share(y)
        elif x.count + y.count == 0:
            x, y = (workspace.share(nobody(rows.width, slots)) for rows in (x, y))
            appearances = np.zeros((2, len(ROW_CAPS)))
        elif self.paired:
            self.require_same_people(workspace)
            rows = Paired(
                *map(workspace.share, (x, y, next(unit for unit in self.units if unit is not None)))
            )
            lottery = (
                None if groups is None or groups.listed is None else Lottery.of_groups(len(groups.listed))
            )
            (people,), _ = gather_people(
                workspace, [rows], 1, secret, (), [self.x.by_person], lottery, groups, public=True
            )
            x, y = Projected(people, range(x.width)), Projected(people, range(x.width, people.width))
        else:
            sides = [with_unit(workspace, rows, unit) for rows, unit in zip((x, y), self.units, strict=True)]
            orders = self.x.by_person, self.y.by_person
            (x, y), appearances = gather_people(
                workspace, sides, slots, secret, dates, orders, self.lottery, public=not self.may_be_empty
            )
        if not self.may_be_empty:
            _require_two(x.count, y.count, "people")
        # A coin keeps a person's record on one side, but their rows can move from one count to the other.
        in_both = None not in self.units and not self.x.is_apart_from(self.y)
        moves = 1 + ((self._movable or in_both) and not self.may_change_sides)
        return Records(x, y, appearances / [[moves * len(own)] for own in dates])

    def with_identifiers_unordered(self, kept: Collection[str]) -> "Pair":
        """Running numbers differ between any two exports, so they are categories. `kept` are folded names."""

        def unordered(column: Column) -> Column:
            plain = column.length or column.kind != "numeric" or fold(column.name) in kept
            return column if plain or not is_identifier(column.name) else replace(column, kind="categorical")

        x, y = (
            replace(one, columns=one.columns and tuple(map(unordered, one.columns)))
            for one in (self.x, self.y)
        )
        return replace(self, x=x, y=y)

    def require_same_people(self, workspace: Workspace) -> None:
        """Pairs are grouped by one unit column, so a person of the other could be in many records."""
        first, second = self.units
        if first is not None and second is not None and count_unequal(workspace, first, second):
            raise DataError(
                "An independence test pairs x and y row by row, but their unit columns name different "
                "people in some rows. Join them by person into one table first."
            )


def pair_up(
    x: Sample,
    y: Sample,
    paired: bool,
    unit: str | None,
    may_be_empty: bool = False,
    always_differs: Callable[[Column], bool] = lambda column: is_bookkeeping(column.name),
) -> Pair:
    """Columns in which any two exports differ are left out, unless they are named or all there is."""
    units: list[Rows | None] = [None, None]
    if unit is not None:
        find_column(unit, list(dict.fromkeys(x.names + y.names)), "x or y to serve as the unit")
        if not paired:
            _require_same_units(x, y, unit)
        (x, units[0]), (y, units[1]) = _without_unit(x, unit, "x"), _without_unit(y, unit, "y")
    left_out: dict[str, None] = {}
    for sample in () if x.named or y.named else (x, y):
        left_out |= {column.name: None for column in sample.columns or () if always_differs(column)}
    folded = set(map(fold, left_out))
    kept = [[at for at, name in enumerate(one.names) if fold(name) not in folded] for one in (x, y) if folded]
    if kept and all(kept):
        x, y = x.take(kept[0]), y.take(kept[1])
    else:
        left_out = {}
    if not paired:
        x, y = same_columns(x, y)
    elif x.rows.count != y.rows.count:
        raise DataError(
            f"x has {x.rows.count} rows and y has {y.rows.count}. An independence test needs one row of "
            "each for every record."
        )
    if not may_be_empty:
        _require_two(x.rows.count, y.rows.count, "rows")
    return Pair(x, y, (units[0], units[1]), paired, may_be_empty, tuple(left_out))


def one_row_each(sample: Sample, unit: str | None, workspace: Workspace, secret: Secret) -> Sample:
    """A table on its own, as records that tasks can read."""
    if unit is not None:
        find_column(unit, sample.names, "the table, to serve as the unit")
        sample, units = _without_unit(sample, unit, "the table")
        if sample.rows.count:
            (people,), _ = gather_people(workspace, [with_unit(workspace, sample.rows, units)], 1, secret)
            return replace(sample, rows=people, dates=(), days=(), by_person=None)
    return replace(sample, rows=workspace.share(sample.rows))


def _require_two(n: int, m: int, what: str) -> None:
    if min(n, m) < 2:
        raise DataError(f"{'x' if n < 2 else 'y'} has fewer than 2 {what}, which is too few to test.")


def _has_unit(sample: Sample, unit: str) -> bool:
    return fold(unit) in map(fold, sample.names)


def _require_same_units(x: Sample, y: Sample, unit: str) -> None:
    """Otherwise a person would silently count once for each row, or once in each sample."""
    kinds = set()
    for name, sample in (("x", x), ("y", y)):
        if _has_unit(sample, unit):
            kinds.add(sample.columns and sample.columns[find_column(unit, sample.names, name)].kind)
        elif not sample.row_is_person:
            raise DataError(
                f"The unit column {unit!r} is not in {name}. ",
                NameIndex(sample.names, name).hint(unit),
                " If each of its rows is a different person, add the column with identifiers that the other "
                "sample lacks.",
            )
    if len(kinds) > 1:
        raise DataError(
            f"The unit column {unit!r} has different types in x and y, so their people cannot be matched. "
            "Pass two tables or two arrays, and give it one type in both."
        )


def _without_unit(sample: Sample, unit: str, name: str) -> tuple[Sample, Rows | None]:
    if not _has_unit(sample, unit):
        return sample, None
    index = find_column(unit, sample.names, name)
    if sample.rows.width == 1:
        raise DataError(f"{name} has no column to test besides the unit {unit!r}. Add one, or drop unit.")
    others = [other for other in range(sample.rows.width) if other != index]
    units = Projected(sample.rows, [index])
    return sample.take(others), units if sample.columns else _NumberedUnits(units)


class _NumberedUnits(Derived):
    """The unit column of a plain array, whose numbers are read as float64."""

    def read(self, start: int, stop: int) -> np.ndarray:
        units = self.parts[0].read(start, stop)
        digits = 24 if units.dtype == np.float32 else 53
        if (np.abs(units.astype(np.float64)) >= 2**digits).any():
            raise DataError(
                f"The unit column has identifiers of 2**{digits} or more, which this array cannot tell "
                "apart. Number the people afresh, or pass a table."
            )
        return units

    def rows_within(self, size: int) -> int:
        return self.parts[0].rows_within(size)


def with_unit(workspace: Workspace, rows: Rows, unit: Rows | None) -> Rows:
    rows = workspace.share(rows)
    return Paired(rows, _Anonymous(rows) if unit is None else workspace.share(unit))


class _Anonymous(Derived):
    """Identifiers for a sample that has none, such as a public reference: each row is a person."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self.width, self.dtype = 1, np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        return -0.5 - np.arange(start, stop, dtype=np.float64)[:, None]


def same_columns(x: Sample, y: Sample) -> tuple[Sample, Sample]:
    if x.columns is None or y.columns is None:
        if x.rows.width != y.rows.width:
            raise DataError(
                f"x has {x.rows.width} columns and y has {y.rows.width}. Pass the same columns in both."
            )
        columns, array = x.columns or y.columns, x if x.columns is None else y
        for column in columns or ():
            if column.kind != "numeric" and array.rows.count:  # An empty list has no type of its own.
                raise DataError(
                    f"Column {column.name!r} is {column.kind}, but the other sample is an array, which holds "
                    "only numbers. Pass both samples as tables."
                )
        x, y = stored_alike(x, y)
        return replace(x, columns=columns), replace(y, columns=columns)
    return stored_alike(*match_columns(x, y))
