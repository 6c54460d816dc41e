"""Identifiers that have lost digits. They would merge some people, and count others once in each sample."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.spelling import SCIENTIFIC
from dpstats._data.cells.text import is_text, matching
from dpstats.errors import DataError

_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}  # By the bits of a float.
_PRINTF_ROUNDS_FROM = 1e6
_SPREADSHEETS_ROUND_FROM = 1e11


def require_exact(cells: pa.Array) -> None:
    """Refuse plain cells that were rounded as floats, whether they are still floats or now text."""
    if pa.types.is_floating(cells.type):
        sizes = np.abs(cells.to_numpy(zero_copy_only=False).astype(np.float64))
        if (sizes >= (limit := _EXACT_BELOW[cells.type.bit_width])).any():
            raise _rounded(f"{cells.type.bit_width}-bit floats of {limit:,} or more")
    elif is_text(cells) and _spells_rounded(pc.utf8_trim_whitespace(cells)):
        raise _rounded("long numbers that were rounded as floats, in the manner of 1.23457E+17")


def _spells_rounded(text: pa.Array) -> bool:
    floats = text.filter(matching(text, rf"{SCIENTIFIC}|-?\d,\d+[eE]\+\d\d|-?\d{{16,}}\.0"))
    floats = pc.replace_substring(floats, ",", ".")
    sizes = np.abs(floats.cast(pa.float64()).to_numpy())
    digits = pc.binary_length(pc.replace_substring_regex(floats, r"[eE].*|[-.]", "")).to_numpy()
    # R writes a round number as 1e+08, and loses nothing by it.
    suspect = sizes >= np.where(digits > 3, _PRINTF_ROUNDS_FROM, _SPREADSHEETS_ROUND_FROM)
    return bool(((sizes >= _EXACT_BELOW[64]) | (suspect & (sizes >= 10.0 ** np.minimum(digits, 20)))).any())


def _rounded(what: str) -> DataError:
    return DataError(
        f"The unit column holds {what}, which cannot keep people apart. Export the identifiers again from "
        "their source, as integers or as text."
    )
