"""The grids on which cells are counted. A key depends on its cell alone, so no record can move another."""

import datetime
import math
from functools import cache
from typing import Literal

import numpy as np

from dpstats._backends.cpu.compiled import compiled, read_only
from dpstats._data.sample import day_number

# An "age" is in days before the data's date, and a "date" stands in for it where the data has none.
# "rows" is a person's number of rows. A "boolean" is a category whose stored type allows only true and false.
Scale = Literal["number", "age", "date", "rows", "category", "boolean"]

MISSING_KEY = -(2**31)
BUCKETS = 2**16  # A category's key is below this.
FALSE_KEY, TRUE_KEY = 0, 1  # No other category has these.

_DROPPED_BITS = 52 - 13  # Of a float64's mantissa. Whole numbers up to 16,384 stay apart.


def is_ordered(scale: Scale) -> bool:
    """Whether larger keys stand for larger values."""
    return scale not in ("category", "boolean")


def keys_of(cells: np.ndarray, scale: Scale, day: datetime.date | None = None) -> np.ndarray:
    """The int32 key of each of a column's coded cells."""
    cells = np.asarray(cells, np.float64)
    if not is_ordered(scale):
        return _bucket_keys(_bits(cells), *_boolean_codes())
    if scale == "date":  # To the minute: four significant digits of a day's number would be two days.
        minutes = np.rint(cells.clip(-1e6, 1e6) * 1440)
        return np.where(np.isfinite(cells), minutes, MISSING_KEY).astype(np.int32)
    if scale == "age":  # To the second, so that the unit in which a time was stored leaves no trace.
        assert day is not None
        cells = np.rint((day_number(day) - cells) * 86_400) / 86_400
    return _number_keys(_bits(cells))


def value_at(key: int) -> float:
    """The number that a key of numbers or ages stands for."""
    return math.copysign(float(np.int64(abs(key) << _DROPPED_BITS).view(np.float64)), key)


def _bits(cells: np.ndarray) -> np.ndarray:
    return read_only(cells).view(np.int64)


@cache
def _boolean_codes() -> list[int]:
    import pyarrow as pa

    from dpstats._data.cells.coding import category_codes

    return category_codes(pa.array(["false", "true"])).view(np.int64).tolist()


@compiled
def _number_keys(bits: np.ndarray) -> np.ndarray:
    """Round to a float32's precision first, so that a value and its float32 always share a key.

    The exponent keeps its 11 bits, so nothing overflows or vanishes beyond a float32's range.
    """
    keys = np.empty(len(bits), np.int32)
    for at in range(len(bits)):
        size = bits[at] & 0x7FFF_FFFF_FFFF_FFFF
        single = (size + (2**28 - 1) + ((size >> 29) & 1)) >> 29  # Ties go to even, as in a cast.
        key = (single + (1 << (_DROPPED_BITS - 30))) >> (_DROPPED_BITS - 29)
        key = -key if bits[at] < 0 else key
        keys[at] = key if size < 0x7FF0_0000_0000_0000 else MISSING_KEY
    return keys


@compiled
def _bucket_keys(bits: np.ndarray, false: int, true: int) -> np.ndarray:
    keys = np.empty(len(bits), np.int32)
    for at in range(len(bits)):
        code = bits[at]
        mixed = (np.uint64(code) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
        key = 2 + ((np.int64(mixed) * (BUCKETS - 2)) >> 32)
        keys[at] = FALSE_KEY if code == false else TRUE_KEY if code == true else key
        if code & 0x7FFF_FFFF_FFFF_FFFF >= 0x7FF0_0000_0000_0000:
            keys[at] = MISSING_KEY
    return keys
