"""Which columns each side of a test reads, and as what kinds."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dpstats._data.names import fold
from dpstats.errors import DataError
from dpstats.extension import Kind, Test
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._inputs.open_side import OpenSide
from dpstats_jobs._inputs.schema_changes import SchemaChanges, compare_schemas
from dpstats_pipeline.extension import Table


def open_sides(test: Test[Any], sides: Sequence[Side], tables: Sequence[tuple[Table, ...]]) -> list[OpenSide]:
    """A public reference gives the columns to test, unless a side lists or excludes some."""
    own, unit = len(test.inputs), test.options.unit
    left_out = [name for side in sides if side.where for name in side.where.columns]
    left_out += [side.dataset.date_column for side in sides if side.dataset.date_column]
    left_out += [name for side in sides for name in side.exclude]
    for name in sides[0].exclude:
        if all(table.index.get(name) is None for some in tables for table in some):
            tables[0][0].index.find(name)  # Raises, with a suggestion.
    references, untested = [], [*left_out, *filter(None, [unit])]
    for side, some in zip(sides[own:], tables[own:], strict=True):
        side = replace(side, columns=side.columns or sides[0].columns)
        references.append(OpenSide.of(side, some, None, untested, SchemaChanges()))
        sides = [replace(one, columns=references[-1].columns) for one in sides]
    tested = _tested(test, sides[:own], tables[:own], left_out)
    kept = set(map(fold, tested[0].columns))  # Less any that splits the samples, or has changed.
    narrowed = (tuple(name for name in one.columns if fold(name) in kept) for one in references)
    return [*tested, *(replace(one, columns=names) for one, names in zip(references, narrowed, strict=True))]


def _tested(
    test: Test[Any], sides: Sequence[Side], tables: Sequence[tuple[Table, ...]], left_out: Sequence[str]
) -> list[OpenSide]:
    same_rows, options = test.arrangement in ("pairs", "groups"), test.options
    if same_rows:
        changes = [
            compare_schemas([one], [own], options.unit) for one, own in zip(sides, tables, strict=True)
        ]
    else:
        changes = [compare_schemas(sides, tables, options.unit)] * len(sides)
    opened = [
        OpenSide.of(side, own, _unit_of(side, own[0], test, same_rows), left_out, changed)
        for side, own, changed in zip(sides, tables, changes, strict=True)
    ]
    # If one half names its columns, the other has the rest.
    if same_rows and sides[0].dataset is sides[1].dataset:
        for at, other in ((0, 1), (1, 0)):
            if sides[at].columns is None and sides[other].columns:
                rest = tuple(name for name in opened[at].columns if name not in opened[other].columns)
                opened[at] = replace(opened[at], columns=rest)
    for name, one in zip(test.inputs, opened, strict=True):
        if not one.columns:
            raise DataError(f"{name} has no column left to test. Name some with columns = [...].")
    by_name = bool(options.untested)  # An array's columns must then keep their names.
    return [
        replace(one, may_be_empty=options.protects_presence, plain=one.plain and not by_name)
        for one in opened
    ]


def _unit_of(side: Side, table: Table, test: Test[Any], same_rows: bool) -> str | None:
    """Only a public sample, or one half of a pair, may do without the unit: its rows are then counted."""
    unit = test.options.unit
    if unit is None or side.dataset.unit is not None or (side.dataset.budget is not None and not same_rows):
        return unit
    if table.index.get(unit) is None:
        return None
    if test.options.protects_presence and not same_rows:
        raise DataError(
            f"The public dataset {side.dataset.name!r} has the column {unit!r} too. Declare that as its "
            f'unit, with unit = "{unit}". A person who is in both datasets then counts once, and the check '
            "costs twice its ε."
        )
    return unit


def shared_kinds(sides: Sequence[OpenSide], tested: int, dataset: Dataset) -> dict[str, Kind]:
    """Samples need the same kinds, so it is enough to declare them for one.

    Where none is declared, a public reference's own kinds serve, so that no private cell decides one.
    """
    kinds: dict[str, Kind] = {}
    for own, reference in itertools.product(sides[:tested], sides[tested:]):
        if own.dataset is dataset and not reference.plain:
            (shape,) = reference.selection(reference.declared).shapes()
            columns = (column for column in shape.columns or () if not column.length)
            kinds |= {own.table.names[own.table.index.find(one.name)]: one.kind for one in columns}
    for own, other in itertools.permutations(sides, 2):
        if own.dataset is dataset and not own.plain:
            for name, kind in other.declared.items():
                if name in other.columns and (at := own.table.index.get(name)) is not None:
                    kinds[own.table.names[at]] = kind
    return kinds
