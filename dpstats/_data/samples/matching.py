"""The columns of two tables, matched by name, with one kind and one length in both."""

from dataclasses import replace

import numpy as np

from dpstats._data.names import NameIndex
from dpstats._data.sample import Column, Sample
from dpstats._execution.rows import BLOCK_BYTES, Derived, Rows, Shape, spans
from dpstats.errors import DataError


def match_columns(x: Sample, y: Sample) -> tuple[Sample, Sample]:
    """Both tables with x's order of columns. A column without any value takes the form of the other."""
    ours, theirs = NameIndex(x.names, "x"), NameIndex(y.names, "y")
    names = list(dict.fromkeys(x.names))
    matched = _counterparts(names, theirs, "x", "y")
    _counterparts(y.names, ours, "y", "x")
    if len(set(matched)) != len(matched) or len(matched) != len(set(y.names)):
        raise DataError(
            "The columns of x and y cannot be matched one to one, because some names differ only in case. "
            "Give each column the same name in both."
        )
    assert x.columns is not None and y.columns is not None
    positions: tuple[list[int], list[int]] = ([], [])
    forms: list[Column] = []
    adapted = False
    for name, other in zip(names, matched, strict=True):
        in_x, in_y = ours.every(name), theirs.every(y.columns[other].name)
        of_x, of_y = [x.columns[at] for at in in_x], [y.columns[at] for at in in_y]
        if form_of(of_x) != form_of(of_y):
            adapted = True
            if has_no_value(y, in_y):
                in_y = in_y[:1] * len(in_x)
            elif has_no_value(x, in_x):
                in_x, of_x = in_x[:1] * len(in_y), of_y
            else:
                raise DataError(
                    f"Column {name!r} is {form_of(of_x)} in x but {form_of(of_y)} in y. Give it one type in "
                    "both."
                )
        positions[0].extend(in_x)
        positions[1].extend(in_y)
        forms += of_x
    x, y = x.take(positions[0]), y.take(positions[1])
    return (_in_forms(x, forms), _in_forms(y, forms)) if adapted else (x, y)


def _counterparts(names: list[str], index: NameIndex, name: str, other_name: str) -> list[int]:
    order = []
    for column in names:
        if (at := index.get(column)) is None:
            raise DataError(f"Column {column!r} is in {name} but not in {other_name}. ", index.hint(column))
        order.append(at)
    return order


def form_of(columns: list[Column]) -> str:
    return f"nested lists of length {len(columns)}" if columns[0].length else columns[0].kind


def has_no_value(sample: Sample, positions: list[int]) -> bool:
    """A plan reads no cell, and so leaves it to the run to refuse kinds that differ."""
    if _is_shape(sample.rows):
        return True
    blocks = spans(sample.rows.count, sample.rows.rows_within(BLOCK_BYTES))
    return all(np.isnan(sample.rows.read(*span)[:, positions]).all() for span in blocks)


def _is_shape(rows: Rows) -> bool:
    return isinstance(rows, Shape) or (isinstance(rows, Derived) and any(map(_is_shape, rows.parts)))


def _in_forms(sample: Sample, forms: list[Column]) -> Sample:
    columns = (replace(form, name=name) for form, name in zip(forms, sample.names, strict=True))
    return replace(sample, columns=tuple(columns))
