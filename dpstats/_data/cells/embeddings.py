"""Cells that are lists of numbers: Arrow's lists, or text such as [0.5, 2] and {0.5,2}."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.text import NO_VALUE, Seen, is_text, matching, spelled

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_ENTRY = rf"(?:{_NUMBER}|nan|null|none|[+-]?inf(?:inity)?)"
_LIST = rf"(?i)\s*[\[{{]\s*{_ENTRY}(?:(?:\s*,\s*|\s+){_ENTRY})+\s*[\]}}]\s*"


def is_embedding(kind: pa.DataType) -> bool:
    """Whether a type is that of lists of numbers. Only the cells can show that they have one length."""
    kind, types = getattr(kind, "storage_type", kind), pa.types
    if not (types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)):
        return False
    entry = kind.value_type
    return (
        types.is_integer(entry) or types.is_floating(entry) or types.is_decimal(entry) or types.is_null(entry)
    )


def are_lists(text: pa.Array) -> np.ndarray:
    """Which cells spell two numbers or more in brackets."""
    return matching(text, _LIST)


def list_lengths(cells: pa.Array) -> np.ndarray:
    """How many numbers each of some plain cells lists: 0 if it is no list of numbers."""
    if is_text(cells):
        cells = _split(cells)
    elif not is_embedding(cells.type):
        return np.zeros(len(cells), np.int64)
    return pc.list_value_length(cells).fill_null(0).to_numpy()


def read_lists(cells: pa.Array, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of plain cells, with shape `(cells, length)`, and what each cell looked like.

    An empty list is missing. A list of another length, or any other cell with a digit, is a `Seen.LIST`.
    """
    values, seen = np.full((len(cells), length), np.nan), np.full(len(cells), Seen.MISSING, np.uint8)
    if is_text(cells):
        text = pc.utf8_trim_whitespace(cells)
        seen[~spelled(text, NO_VALUE | {"[]", "{}"})] = Seen.WORD
        seen[matching(text, r"(?s).*\pN.*")] = Seen.LIST
        cells = _split(text)
    elif not is_embedding(cells.type):
        seen[~cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)] = Seen.LIST
        return values, seen
    lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
    seen[lengths > 0] = Seen.LIST
    if length and (fits := lengths == length).any():
        entries = cells.filter(fits).flatten()
        if is_text(entries):
            entries = pc.if_else(spelled(entries, NO_VALUE), None, entries)
        numbers = entries.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        values[fits], seen[fits] = numbers.reshape(-1, length), Seen.NUMBER
    values[np.isinf(values)] = np.nan
    return values, seen


def _split(text: pa.Array) -> pa.Array:
    spaced = pc.replace_substring(pc.if_else(are_lists(text), text, None), ",", " ")
    return pc.ascii_split_whitespace(pc.ascii_trim(spaced, "[]{} \t\r\n\f"))
