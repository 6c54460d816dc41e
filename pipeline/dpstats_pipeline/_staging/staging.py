"""From tables to samples in scratch."""

import hashlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dpstats._data.cells.coding import Rule
from dpstats._data.filters.derived import WithDerived, operands
from dpstats._data.names import fold
from dpstats._data.views import View
from dpstats._execution.rows import Paired
from dpstats.errors import DataError, OptionError
from dpstats.extension import Sample, Workspace
from dpstats_pipeline._sources.faults import ReadingWarning
from dpstats_pipeline._sources.listing import PathNotFoundError
from dpstats_pipeline._sources.table import Table
from dpstats_pipeline._staging.cautions import misfits, unclear_conventions, unclear_kinds
from dpstats_pipeline._staging.kinds import Evidence, Verdict, decide_kinds
from dpstats_pipeline._staging.scan import run_scans
from dpstats_pipeline._storage import overlapped

_MOST_WARNINGS = 8


def stage_table(
    table: Table, workspace: Workspace, columns: Sequence[str] | None = None, unit: str | None = None
) -> Sample:
    """A table's rows, coded in scratch. The column `unit` is read too, and as categories."""
    return stage_tables([table], workspace, columns, unit)[0]


def stage_tables(
    tables: Sequence[Table],
    workspace: Workspace,
    columns: Sequence[str] | None = None,
    unit: str | None = None,
    may_be_empty: bool = False,
    identifiers: Sequence[str] = (),
) -> list[Sample]:
    """Samples with the same columns, under the first table's names, each of one kind in all of them.

    Only the `unit` column may be absent from some tables, such as a public reference. `identifiers`
    are more of the columns that will serve as units.
    """
    if unit is not None and 0 < sum(t.index.get(unit) is None for t in tables) < len(tables):
        plain = next(table for table in tables if table.index.get(unit) is None)
        samples = stage_tables(
            tables,
            workspace,
            [n for n in columns or plain.names if fold(n) != fold(unit)],
            None,
            may_be_empty,
            identifiers,
        )
        return [
            sample
            if table.index.get(unit) is None
            else beside(sample, stage_tables([table], workspace, [], unit, may_be_empty)[0])
            for table, sample in zip(tables, samples, strict=True)
        ]
    found, verdict = read_tables(tables, workspace, columns, unit, True, identifiers)
    described, names = tuple(verdict.columns(found[0].names)), _columns(tables, columns, unit)
    samples = []
    for evidence in found:
        if not (evidence.scan.count or may_be_empty):
            raise DataError(f"{evidence.table} has no rows below its header. Check that its export finished.")
        identity = evidence.table.opened_snapshot(), evidence.names, evidence.rules
        token = hashlib.sha256(repr(identity).encode()).hexdigest()
        rows = evidence.scan.rows(token if evidence.table.is_versioned else None)
        if (formulas := evidence.options.formulas).keys() & names:
            rows = WithDerived(rows, formulas, described)
        sample = Sample(rows, described, inferred=verdict.inferred)
        samples.append(sample if names == found[0].names else sample.select(names))
    return samples


def keys_in(table: Table, column: str, workspace: Workspace) -> np.ndarray:
    """The distinct codes of a column that is read as categories, in order."""
    rows = stage_tables([table], workspace, [View(column)], may_be_empty=True)[0].rows
    blocks = (np.unique(block) for _, block in rows.blocks())
    codes = np.unique(np.concatenate([np.empty(0), *blocks]))
    return codes[~np.isnan(codes)]


def beside(sample: Sample, more: Sample) -> Sample:
    """A sample with more columns of the same rows."""
    columns = (*(sample.columns or ()), *(more.columns or ()))
    return replace(sample, rows=Paired(sample.rows, more.rows), columns=columns)


def read_tables(
    tables: Sequence[Table],
    workspace: Workspace,
    columns: Sequence[str] | None,
    unit: str | None,
    keep: bool,
    identifiers: Sequence[str] = (),
) -> tuple[list[Evidence], Verdict]:
    """Read under rules guessed from the first rows, and again only where the rest prove a guess wrong."""
    names = with_operands(tables[0], _columns(tables, columns, unit))
    with unchanged(tables):
        found = [Evidence(table, names, [*identifiers, *filter(None, [unit])]) for table in tables]
        while True:
            verdict = decide_kinds(found)
            proposals = [(each, each.propose(verdict)) for each in found]
            if not (stale := [(each, rules) for each, rules in proposals if rules != each.rules]):
                break
            _refuse_changes([each.table for each, _ in stale if each.rules])  # Before a second pass.
            run_scans([(each.scan, rules) for each, rules in stale], workspace, keep)
            for evidence, rules in stale:
                evidence.learn(rules)
    is_job = found[0].options.lenient
    for error in itertools.islice(unclear_kinds(found, verdict), _MOST_WARNINGS):
        if keep and not is_job:
            raise error
        warnings.warn(ReadingWarning(error), stacklevel=3)
    for error, stops_a_job in itertools.islice(unclear_conventions(found), _MOST_WARNINGS):
        if stops_a_job or not is_job:
            raise error
        warnings.warn(ReadingWarning(error), stacklevel=3)
    cautions = (caution for table in tables for source in table.sources for caution in source.cautions)
    warned = itertools.chain(
        map(ReadingWarning, itertools.islice(cautions, _MOST_WARNINGS // 2)),
        *map(misfits, found),
        map(ReadingWarning, cautions),
    )
    for warning in itertools.islice(warned, _MOST_WARNINGS):
        warnings.warn(warning, stacklevel=3)
    for evidence in found if is_job else ():
        evidence.pin(verdict)
    return found, verdict


def settle_rules(
    table: Table, workspace: Workspace, columns: Sequence[str], unit: str | None
) -> dict[str, Rule]:
    """How each column is coded. Only those are read for it that schemas, options and pins leave open."""
    evidence = Evidence(table, _columns([table], columns, unit), [] if unit is None else [unit])
    verdict = decide_kinds([evidence])
    rules = dict(zip(evidence.names, evidence.propose(verdict), strict=True))
    if unsettled := [evidence.names[at] for at in evidence.unsettled]:
        (read,), _ = read_tables([table], workspace, unsettled, None, keep=False)
        rules |= zip(read.names, read.rules, strict=True)
    if table.options.lenient:
        evidence.pin(verdict)
    return {
        name: replace(rule, storage="") if rule.storage == "text" else rule for name, rule in rules.items()
    }


@contextmanager
def unchanged(tables: Sequence[Table]) -> Iterator[None]:
    """Refuse what was read of tables that changed meanwhile."""
    try:
        yield
    except (DataError, FileNotFoundError):
        _refuse_changes(tables)  # A file that is being rewritten looks damaged.
        raise
    _refuse_changes(tables)


def _columns(tables: Sequence[Table], columns: Sequence[str] | None, unit: str | None) -> list[str]:
    first = tables[0]
    if columns is None:
        for one, other in itertools.chain(*(((first, t), (t, first)) for t in tables[1:])):
            if lacking := [name for name in one.names if other.index.get(name) is None]:
                raise DataError(
                    f"{one} has a column {lacking[0]!r} that {other} lacks. "
                    "Choose columns that both have with --columns."
                )
    wanted = [*(first.names if columns is None else columns), *([] if unit is None else [unit])]
    if not wanted:
        raise OptionError("No columns are chosen. Name at least one.")
    return list(dict.fromkeys(map(first.spelled, wanted)))


def with_operands(table: Table, names: Sequence[str]) -> list[str]:
    """These columns, and then whatever else the derived ones among them are made of."""
    return list(dict.fromkeys([*names, *map(table.spelled, operands(table.options.formulas, names))]))


def _refuse_changes(tables: Sequence[Table]) -> None:
    overlapped(_refuse_change, tables, all(table.is_remote for table in tables))


def _refuse_change(table: Table) -> None:
    try:
        same = table.snapshot() == table.opened_snapshot()
    except PathNotFoundError:
        same = False
    if not same:
        raise DataError(f"{table} changed while it was being read. Run again once it is written.") from None
