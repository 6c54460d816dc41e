"""Text that looks as if it had an order. As categories it would set all records apart, and blind a test.

This only prompts a warning, and never changes how a cell is read.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.text import NO_VALUE, is_text, matching, spelled

LOOKED_AT = 200  # Cells of a column.

_CALENDAR = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}"
_SPANS = r"(?:year|yr|week|wk|day|hour|hr|min|minute|sec|second)s?|[mnuµ]s"
_CLOCKS = r"[ap]\.?m|utc|[a-z]{1,3}t|[a-z]+/[a-z_]+|st|nd|rd|th|[dehmqstwyz年月日時分秒]"
_MARKS = r"[\s.,:/+\-−'()\[\]{}$€£¥₹%]"
_START = rf"{_MARKS}*(?:\d|{_CALENDAR}|pt?\d+[ymwdhs]|q[1-4]{_MARKS}\d)"
_ORDERED = rf"(?i){_START}(?:\d|{_MARKS}|{_CALENDAR}|{_SPANS}|{_CLOCKS})*"


def ordered_votes(cells: pa.Array) -> np.ndarray:
    """For each cell: 1 if it is text like a number, a time or a list of them, 0 if missing, or else -1."""
    if pa.types.is_dictionary(cells.type):
        votes = np.append(ordered_votes(cells.dictionary), 0)
        return votes[cells.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
    if not is_text(cells):
        return np.zeros(len(cells), np.int64)
    text = pc.utf8_slice_codeunits(cells, 0, 64)
    ordered = matching(text, _ORDERED) & matching(text, r"(?s).*\d.*")
    return np.where(spelled(text, NO_VALUE), 0, np.where(ordered, 1, -1))
