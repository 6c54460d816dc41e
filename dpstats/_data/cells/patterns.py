"""Whether cells match a regular expression. Arrow's engine is RE2, which takes linear time."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.coding import MIXED, plain_cells
from dpstats._data.cells.spelling import spell_cells
from dpstats._data.cells.text import MISSING, is_text, spelled, tidy
from dpstats.errors import DataError


def fault_in(pattern: str) -> str | None:
    try:
        pc.match_substring_regex(pa.array([""]), pattern)  # Alone too: "a)|(b" would escape its anchors.
        matches(pa.array([""]), pattern)
    except pa.ArrowInvalid as error:
        return str(error).removeprefix("Invalid regular expression: ")
    return None


def matches(
    cells: pa.Array, pattern: str, spells_gaps: bool = False, na_values: Sequence[str] = ()
) -> pa.Array:
    """From end to end, and null where a cell is missing. Text is matched as written, less its padding."""
    cells = cells.field("text") if cells.type == MIXED else cells
    if pa.types.is_nested(cells.type):
        raise DataError("`matches` needs text, and its column holds nested values. Choose another column.")
    if is_text(cells):
        cells = cells.dictionary_encode()
    whole = f"^(?:{pattern})$"
    if not pa.types.is_dictionary(cells.type):
        return _each(plain_cells(cells), whole, spells_gaps, na_values)
    return _each(plain_cells(cells.dictionary), whole, spells_gaps, na_values).take(cells.indices)


def _each(cells: pa.Array, pattern: str, spells_gaps: bool, na_values: Sequence[str]) -> pa.Array:
    if not is_text(cells):
        return pc.match_substring_regex(spell_cells(cells), pattern)
    text = tidy(cells, "NFC")
    absent = pc.is_in(text, value_set=pa.array(na_values, text.type))
    absent = pc.or_(absent, spelled(text, MISSING)) if spells_gaps else absent
    return pc.if_else(absent, None, pc.match_substring_regex(text, pattern))
