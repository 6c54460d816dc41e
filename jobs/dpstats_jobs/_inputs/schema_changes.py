"""Columns that were added, lost or retyped. Names and stored types are public, so saying so costs nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from dpstats._data.names import fold
from dpstats._summaries.summary import DaySummary
from dpstats_jobs._config.datasets import Side
from dpstats_pipeline.extension import Table

_NAMED = 10


@dataclass(frozen=True)
class SchemaChanges:
    left_out: frozenset[str] = frozenset()  # Folded names.
    notes: tuple[str, ...] = ()


def compare_schemas(
    sides: Sequence[Side], tables: Sequence[Sequence[Table]], unit: str | None
) -> SchemaChanges:
    """For sides whose tables all need the same columns, from the earliest table to the latest.

    Tables that never change, that have no column in common, or whose names may be private, are left for the
    readers to refuse.
    """
    every = [table for some in tables for table in some]
    schemas = [table.stored_kinds for table in every]
    if not any(side.dataset.dated for side in sides) or not set.intersection(*map(set, schemas)):
        return SchemaChanges()
    if not all(
        _names_are_public(table, side, unit)
        for side, some in zip(sides, tables, strict=True)
        for table in some
    ):
        return SchemaChanges()
    declared = {fold(name): kind for table in every for name, kind in table.options.declared.items()}
    wanted = {fold(name) for side in sides for name in side.columns or ()}
    spelled = {
        fold(name): name for table in every for name in table.names if not wanted or fold(name) in wanted
    }
    # The unit, and excluded or filtered columns, are not tested, and may be in one dataset only.
    for name in [
        *(name for side in sides if side.where for name in side.where.columns),
        *sides[0].exclude,
        unit or "",
    ]:
        spelled.pop(fold(name), None)
    for name in {fold(side.dataset.date_column) for side in sides if side.dataset.date_column} - wanted:
        spelled.pop(name, None)
    left_out, notes = set(), []
    for key, name in spelled.items():
        if not all(key in schema for schema in schemas):
            left_out.add(key)
            change = (
                "was lost" if key not in schemas[-1] else "is new" if key not in schemas[0] else "has gaps"
            )
            notes.append(f"Column {name} {change}: some of the tables lack it, so it was not tested.")
            continue
        # A writer stores a column without any value as floats, so those say nothing against another kind.
        stored = (
            kind
            for schema in schemas
            if (kind := schema[key]) and (kind != "numeric" or declared.get(key, kind) == kind)
        )
        if len(kinds := list(dict.fromkeys(stored))) > 1:
            notes.append(f"Column {name} changed from {kinds[0]} to {kinds[-1]}; it was read as one kind.")
    return SchemaChanges(frozenset(left_out), _cut_short(notes))


def _names_are_public(table: Table, side: Side, unit: str | None) -> bool:
    """A first row may be a record, unless it has a name that the job file gives. Keys belong to records."""
    if side.dataset.budget is None or table.options.names:
        return True
    if table.first.names_are_data:
        return False
    given = [*table.options.declared, *(side.columns or ()), *([] if unit is None else [unit])]
    own = set(map(fold, table.first.names))
    return table.first.details.get("header_line") is None or any(fold(name) in own for name in given)


def since_summary(
    side: Side, table: Table, unit: str | None, usual: DaySummary, now: DaySummary
) -> SchemaChanges:
    """What the columns of a date's `table` lost and gained, against an earlier date."""
    before, after = ({fold(one.name): one for one in summary.columns} for summary in (usual, now))
    notes = [
        f"Column {before[key].name} was lost, so it counts as missing." for key in before if key not in after
    ]
    notes += (
        f"Column {one.name} {'has another kind' if key in before else 'is new'}. It is tested once it has a "
        "history."
        for key, one in after.items()
        if key not in before or (before[key].kind != one.kind and table.stored_kinds.get(key))
    )
    return SchemaChanges(notes=_cut_short(notes) if _names_are_public(table, side, unit) else ())


def _cut_short(notes: list[str]) -> tuple[str, ...]:
    more = [f"{len(notes) - _NAMED:,} more columns changed."] if notes[_NAMED:] else []
    return *notes[:_NAMED], *more
