"""Categories, spelled one way so that equal ones get equal codes whatever the format."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats.extension import Column, code_table
from dpstats_pipeline._cells.spellings import MISSING, spelled, tidy

# Those that a typed number or time does not keep.
_NEEDLESS_ZEROS = (
    r"^(?:(\d{4}-\d\d-\d\d) 00:00:00(?:\.0+)?|(-?\d+|\d{4}-\d\d-\d\d [\d:]{8})(?:\.0+|(\.\d*[1-9])0+))$"
)


def _hashed(cells: pa.Array) -> np.ndarray:
    return code_table(pa.table({"": cells}), [Column("", "categorical")])[:, 0]


def read_categories(cells: pa.Array, na_values: Collection[str] = ()) -> np.ndarray:
    """The code of each cell, or NaN. The text 1, the text 1.0 and the integer 1 are one category."""
    if pa.types.is_string(cells.type):
        encoded = cells.dictionary_encode()
        text = pc.replace_substring_regex(tidy(encoded.dictionary, "NFC"), _NEEDLESS_ZEROS, r"\1\2\3")
        text = pc.if_else(spelled(text, ("true", "false")), pc.ascii_lower(text), text)
        known = np.append(np.where(spelled(text, MISSING), np.nan, _hashed(text)), np.nan)
        codes = known[encoded.indices.fill_null(-1).to_numpy()]
    else:
        codes = _hashed(cells)
    if na_values:
        codes[np.isin(codes, read_categories(pa.array(na_values, pa.string())))] = np.nan
    return codes
