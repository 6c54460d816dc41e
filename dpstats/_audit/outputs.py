"""A mechanism's outputs as a matrix, one run to a row."""

import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpstats._data.sample import Sample
from dpstats.errors import DataError

_FEWEST_RUNS = 4  # One to fit a score, one to choose a threshold, and some to count.


@dataclass(frozen=True)
class Outputs:
    """The runs on both inputs. In a column of labels, the numbers are hashes and their order is arbitrary."""

    a: np.ndarray
    b: np.ndarray
    names: list[str]
    labels: np.ndarray
    single_bit: bool


class _Column(NamedTuple):
    values: np.ndarray
    is_label: bool


def parse_outputs(outputs_a: Any, outputs_b: Any) -> Outputs:
    """Check both sides, and match their columns by name where both have names."""
    (names, a), (names_b, b) = _columns(outputs_a, "outputs_a"), _columns(outputs_b, "outputs_b")
    for side, columns in (("outputs_a", a), ("outputs_b", b)):
        if (runs := len(columns[0].values)) < _FEWEST_RUNS:
            raise DataError(
                f"{side} has {runs} run(s). An audit needs at least {_FEWEST_RUNS}, one to a row, "
                "and a useful one needs thousands."
            )
    if len(a) != len(b):
        raise DataError(
            f"Each run has {len(a)} value(s) in outputs_a but {len(b)} in outputs_b. "
            "Give the outputs of one mechanism, with one run to a row."
        )
    if names and names_b and len(a) > 1:
        if set(names) != set(names_b):
            odd = ", ".join(map(repr, sorted(set(names) ^ set(names_b))))
            raise DataError(f"Only one side has the column(s) {odd}. Give both sides the same columns.")
        b = [b[names_b.index(name)] for name in names]
    titles = [f"column {name!r}" for name in names or names_b or range(len(a))]
    if len(a) == 1:
        titles = ["the output"]
    labels = np.array([column.is_label for column in a])
    for title, is_label, column in zip(titles, labels, b, strict=True):
        if is_label != column.is_label:
            raise DataError(f"One side has text and the other numbers in {title}. Store both the same way.")
    single_bit = len(a) == 1 and a[0].values.dtype == b[0].values.dtype == np.bool_
    return Outputs(
        _matrix(a, titles, "outputs_a"), _matrix(b, titles, "outputs_b"), titles, labels, single_bit
    )


def _columns(outputs: Any, side: str) -> tuple[list[str], list[_Column]]:
    if isinstance(outputs, Sample):  # A table from a file, whose labels are hashed already.
        cells = outputs.rows.read(0, outputs.rows.count).T
        labels = [column.kind == "categorical" for column in outputs.columns or ()]
        return outputs.names, [
            _Column(np.nan_to_num(values) if is_label else values, is_label)
            for values, is_label in zip(cells, labels, strict=True)
        ]
    keys = list(getattr(outputs, "column_names", getattr(outputs, "columns", [])))
    names = [str(key) for key in keys]
    if len(set(names)) < len(names):
        raise DataError(f"{side} has two columns of the same name. Rename one.")
    if keys:
        columns = [np.asarray(outputs[key]) for key in keys]
    else:
        if isinstance(outputs, np.ma.MaskedArray) and outputs.mask.any():
            raise DataError(f"{side} has masked values. Fill them with a number that stands for no answer.")
        try:
            array = np.asarray(outputs)
        except ValueError:
            raise DataError(f"The runs of {side} differ in shape. Pad them to one shape.") from None
        if array.ndim == 0:
            raise DataError(f"{side} must be an array or a list with one entry for each run.")
        columns = list(array.reshape(len(array), math.prod(array.shape[1:])).T)
    if not columns:
        raise DataError(f"The runs of {side} hold no values. Give one run to a row.")
    return names, [_typed(column, side) for column in columns]


def _typed(column: np.ndarray, side: str) -> _Column:
    if column.dtype.kind in "biuf":
        return _Column(column, False)
    if column.dtype.kind in "OSTU":
        values = column.tolist()
        if any(isinstance(value, str | bytes) for value in values):
            # A fixed map of one run: codes counted off the whole sample would depend on the counted runs.
            return _Column(
                np.array([zlib.crc32(str(value).encode(errors="replace")) for value in values]), True
            )
        try:
            return _Column(column.astype(np.float64), False)
        except (TypeError, ValueError, OverflowError):
            pass
    raise DataError(
        f"{side} must hold real numbers, booleans or text, not {column.dtype}. "
        "From a result object, take the released field, such as `.reject`."
    )


def _matrix(columns: list[_Column], titles: list[str], side: str) -> np.ndarray:
    matrix = np.empty((len(columns[0].values), len(columns)), order="F")
    for index, column in enumerate(columns):
        matrix[:, index] = column.values
        if not np.isfinite(matrix[:, index]).all():
            raise DataError(
                f"{side} has a missing or infinite value in {titles[index]}. If the mechanism returned it, "
                "replace it with a number that stands for no answer; dropping the run would bias the audit."
            )
    return matrix
