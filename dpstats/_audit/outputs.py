"""A mechanism's outputs as a matrix, one run to a row."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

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


def parse_outputs(outputs_a: Any, outputs_b: Any) -> Outputs:
    """Check both sides, and match their columns by name where both have names."""
    (names, a), (names_b, b) = _columns(outputs_a, "outputs_a"), _columns(outputs_b, "outputs_b")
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
    labels = np.array([column.dtype.kind == "U" for column in a])
    for title, is_label, column in zip(titles, labels, b, strict=True):
        if is_label != (column.dtype.kind == "U"):
            raise DataError(f"One side has text and the other numbers in {title}. Store both the same way.")
    single_bit = len(a) == 1 and a[0].dtype == b[0].dtype == np.bool_
    return Outputs(
        _matrix(a, titles, "outputs_a"), _matrix(b, titles, "outputs_b"), titles, labels, single_bit
    )


def _columns(outputs: Any, side: str) -> tuple[list[str], list[np.ndarray]]:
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
    if len(columns[0]) < _FEWEST_RUNS:
        raise DataError(
            f"{side} has {len(columns[0])} run(s). An audit needs at least {_FEWEST_RUNS}, one to a row, "
            "and a useful one needs thousands."
        )
    return names, [_typed(column, side) for column in columns]


def _typed(column: np.ndarray, side: str) -> np.ndarray:
    if column.dtype.kind in "biufU":
        return column
    if column.dtype.kind in "OST":
        values = column.tolist()
        if any(isinstance(value, str | bytes) for value in values):
            return np.array([str(value) for value in values])
        try:
            return column.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            pass
    raise DataError(
        f"{side} must hold real numbers, booleans or text, not {column.dtype}. "
        "From a result object, take the released field, such as `.reject`."
    )


def _matrix(columns: list[np.ndarray], titles: list[str], side: str) -> np.ndarray:
    matrix = np.empty((len(columns[0]), len(columns)), order="F")
    for index, column in enumerate(columns):
        if column.dtype.kind == "U":
            # A fixed map of one run: codes counted off the whole sample would depend on the held-out runs.
            words, positions = np.unique(column, return_inverse=True)
            column = np.array([zlib.crc32(word.encode(errors="replace")) for word in words])[positions]
        matrix[:, index] = column
        if not np.isfinite(matrix[:, index]).all():
            raise DataError(
                f"{side} has a missing or infinite value in {titles[index]}. If the mechanism returned it, "
                "replace it with a number that stands for no answer; dropping the run would bias the audit."
            )
    return matrix
