"""Identifiers that have lost digits. They would merge some people, and count others once in each sample."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.spelling import SCIENTIFIC
from dpstats._data.cells.text import is_text, matching

_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}  # By the bits of a float.
_PRINTF_ROUNDS_FROM = 1e6
_SPREADSHEETS_ROUND_FROM = 1e11
ROUNDED = (
    "The unit column holds long numbers that were rounded as floats, such as 1.23457E+17, which cannot keep "
    "people apart. Export the identifiers again from their source, as integers or as text."
)


def are_rounded(cells: pa.Array) -> np.ndarray:
    """Which plain cells were rounded as floats, whether they are still floats or now text."""
    if pa.types.is_floating(cells.type):
        sizes = np.abs(cells.to_numpy(zero_copy_only=False).astype(np.float64))
        return sizes >= _EXACT_BELOW[cells.type.bit_width]
    if not is_text(cells):
        return np.zeros(len(cells), bool)
    text = pc.utf8_trim_whitespace(cells)
    found = matching(text, rf"{SCIENTIFIC}|-?\d,\d+[eE]\+\d\d|-?\d{{16,}}\.0").copy()
    floats = pc.replace_substring(text.filter(found), ",", ".")
    sizes = np.abs(floats.cast(pa.float64()).to_numpy())
    digits = pc.binary_length(pc.replace_substring_regex(floats, r"[eE].*|[-.]", "")).to_numpy()
    # R writes a round number as 1e+08, and loses nothing by it.
    suspect = sizes >= np.where(digits > 3, _PRINTF_ROUNDS_FROM, _SPREADSHEETS_ROUND_FROM)
    found[found] = (sizes >= _EXACT_BELOW[64]) | (suspect & (sizes >= 10.0 ** np.minimum(digits, 20)))
    return found
