"""The files that `dpstats audit` reads: a mechanism's outputs, or the canaries of a training run."""

import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats._data.cells.coding import MIXED, Coder, Rule
from dpstats._execution.rows import ArrayRows
from dpstats._execution.threads import ThreadEngine
from dpstats.errors import DataError, OptionError
from dpstats.extension import Sample
from dpstats_jobs._checks.audits.membership import scores_and_coins
from dpstats_pipeline.extension import (
    FileSource,
    ReadingWarning,
    ReadOptions,
    Table,
    describe_table,
    is_table,
    open_array,
    open_table,
    stage_tables,
)

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def read_outputs(paths: Sequence[str], options: ReadOptions, columns: Sequence[str] | None) -> list[Any]:
    """An array for each path. That of a table has a named field for each column, with labels as text."""
    if (
        columns is None
        and not options.declared
        and not any(is_table(p, options.storage_options) for p in paths)
    ):
        # Arrays keep their own type: booleans get a tighter bound than the numbers 0 and 1.
        return [_whole(open_array(p, options.storage_options, options.allow_missing_chunks)) for p in paths]
    tables = [open_table(path, options) for path in paths]
    for table in tables:
        _refuse_blank_runs(table)
    # Words among numbers are answers such as "refused", and no run may lose its answer.
    with warnings.catch_warnings(action="ignore", category=ReadingWarning):
        found = [
            one
            for table in tables
            for one in describe_table(table, list(columns) if columns else None).columns
        ]
    kinds = {name: {one.kind for one in found if one.name == name} for name in (one.name for one in found)}
    mixed = {
        one.name for one in found if one.kind_from == "inferred" and (one.misfits or len(kinds[one.name]) > 1)
    }
    tables = [
        open_table(path, replace(options, categorical=(*options.categorical, *mixed))) for path in paths
    ]
    samples = _staged(tables, columns)
    described = samples[0].columns or ()
    labels = {one.name: _labels(tables, one.name) for one in described if one.kind == "categorical"}
    # A number that cannot be read would be a label like no other, so the audit would seem to pass.
    for table, name in itertools.product(tables, sorted(mixed)):
        for text in _labels([table], name).values():
            if re.search(r"\d", text) and not _PLAIN_NUMBER.fullmatch(text):
                raise DataError(
                    f"{table}: {text[:40]!r} is not a number, as others in {name!r} are. Correct that cell."
                )
    return [_records(table, sample, labels) for table, sample in zip(tables, samples, strict=True)]


def read_canaries(path: str, options: ReadOptions, score: str, member: str) -> tuple[np.ndarray, np.ndarray]:
    if score == member:
        raise OptionError("--score and --member must name two different columns.")
    return scores_and_coins(_staged([open_table(path, options)], [score, member])[0])


def _staged(tables: Sequence[Table], columns: Sequence[str] | None) -> list[Sample]:
    """In memory."""
    with ThreadEngine().workspace() as workspace:
        return [
            Sample(ArrayRows(_whole(one)), one.columns) for one in stage_tables(tables, workspace, columns)
        ]


def _records(table: Table, sample: Sample, labels: dict[str, dict[float, str]]) -> np.ndarray:
    cells, fields = _whole(sample), {}
    for at, column in enumerate(sample.columns or ()):
        if column.name in fields:
            continue
        values = cells[:, at : at + column.length] if column.length else cells[:, at]
        if column.kind == "categorical":
            values = np.array([labels[column.name].get(code) for code in values.tolist()], object)
        elif not column.length and (np.abs(values) >= 2**53).any():
            values = _exact(table, column.name, values)
        fields[column.name] = values
    records = np.empty(len(cells), [(name, one.dtype, one.shape[1:]) for name, one in fields.items()])
    for name, values in fields.items():
        records[name] = values
    return records


def _labels(tables: Sequence[Table], name: str) -> dict[float, str]:
    """The text behind each code. Spellings that share a code get one text, in every table."""
    words: dict[float, str] = {}
    for table in tables:
        coder = Coder(table.options.na_values)
        for cells in _cells(table, name):
            distinct = cells.unique()
            codes = coder.read(distinct, Rule("categorical"))[0]
            for code, cell in zip(codes.tolist(), distinct.to_pylist(), strict=True):
                if code == code:
                    words.setdefault(code, str(cell).strip())
    return words


def _exact(table: Table, name: str, values: np.ndarray) -> np.ndarray:
    """Whole numbers with the last digits that a float has lost."""
    stored = [str(cell).strip() for cells in _cells(table, name) for cell in cells.to_pylist()]
    exact = [
        int(text) if abs(value) >= 2**53 and re.fullmatch(r"[-+]?\d+", text) else value
        for text, value in zip(stored, values.tolist(), strict=True)
    ]
    return np.array(exact, object)


def _cells(table: Table, name: str) -> Iterator[pa.Array]:
    return (cells.field("text") if cells.type == MIXED else cells for cells in table.cells(name))


def _refuse_blank_runs(table: Table) -> None:
    """The reader passes over blank lines. In a single column they may be runs that gave no answer."""
    for source in table.sources if len(table.names) == 1 else ():
        if isinstance(source, FileSource) and "delimiter" in source.details:
            with source.file.open() as content:
                lines = content.read().replace(b"\0", b"").rstrip().splitlines()
            first = source.details.get("header_line") or 0
            blank = next((at for at, line in enumerate(lines, 1) if at > first and not line.strip()), None)
            if blank is not None:
                raise DataError(
                    f"{source.file}, line {blank} is blank. If a run gave no answer, write a word for that, "
                    "since dropping it would bias the audit. Otherwise remove the line."
                )


def _whole(sample: Sample) -> np.ndarray:
    return np.array(sample.rows.read(0, sample.rows.count))
