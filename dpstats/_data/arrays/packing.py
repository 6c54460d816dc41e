"""How xarray and other writers of the CF conventions pack a variable into a Zarr array."""

import base64
import re
import struct
from contextlib import suppress
from typing import Any

import numpy as np
import zarr

from dpstats._data.arrays.zarr_rows import ZarrRows
from dpstats.errors import DataError


class Packing:
    """What an array's attributes say of its stored numbers."""

    def __init__(self, array: zarr.Array) -> None:
        attributes: dict = dict(array.attrs)
        self._scale, self._shift = _number(array, "scale_factor", 1), _number(array, "add_offset", 0)
        self._unsigned = str(attributes.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i"
        self.is_boolean = attributes.get("dtype") == "bool"
        self.is_duration = str(attributes.get("dtype")).startswith("timedelta64")
        clock = re.fullmatch(r"\s*(\w+?)s?(?: since (\d.*))?", str(attributes.get("units")), re.IGNORECASE)
        self.tick: str | None = clock[1].lower() if clock else None
        self.origin: str | None = clock[2] if clock else None
        fill = attributes.get("_FillValue")
        if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes and fill is None:
            fill = array.metadata.fill_value  # Where xarray keeps it in format 2.
        marks = [] if self.is_boolean else [fill, attributes.get("missing_value")]
        if array.dtype.kind in "iuf":
            marks = [_spelled_number(mark) if isinstance(mark, str) else mark for mark in marks]
        marks += [np.iinfo(np.int64).min] * (self.is_time and array.dtype == np.int64)
        self._fills = [v for mark in marks if mark is not None for v in np.ravel(mark) if v == v]

    @property
    def is_time(self) -> bool:
        return self.is_duration or self.origin is not None

    @property
    def is_plain(self) -> bool:
        return not (self._fills or self._unsigned) and (self._scale, self._shift) == (1, 0)

    def absent(self, stored: np.ndarray) -> np.ndarray:
        absent = np.zeros(stored.shape, bool)
        for fill in self._fills:
            absent |= stored == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
        return absent

    def values(self, stored: np.ndarray) -> np.ndarray:
        if self._unsigned:
            stored = stored.astype(f"u{stored.itemsize}")
        if (self._scale, self._shift) != (1, 0):
            return stored.astype(np.float64) * self._scale + self._shift
        return stored.astype(bool) if self.is_boolean else stored


def _number(array: zarr.Array, attribute: str, default: float) -> float:
    value: Any = array.attrs.get(attribute)
    try:
        return default if value is None else float(np.ravel(value).item())
    except (TypeError, ValueError):
        raise DataError(f"The {attribute} of {array.store_path} is not one number. Correct it.") from None


def _spelled_number(text: str) -> float | None:
    """In digits, or in base 64 as xarray writes it. Any other text marks no number."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError, struct.error):
        return struct.unpack("<d", base64.b64decode(text))[0]
    return None


class _Unpacked(ZarrRows):
    def __init__(self, array: zarr.Array, allow_missing_chunks: bool) -> None:
        super().__init__(array, allow_missing_chunks)
        self._packing, self.dtype = Packing(array), np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        stored = super().read(start, stop)
        return np.where(self._packing.absent(stored), np.nan, self._packing.values(stored).astype(np.float64))


def number_rows(array: zarr.Array, allow_missing_chunks: bool) -> ZarrRows:
    """An array as the numbers that it stands for, with NaN for a missing one."""
    packing = Packing(array)
    if packing.is_time:
        raise DataError(
            f"The Zarr array {array.store_path} holds encoded dates or durations. To have them decoded, give "
            "the path of its group, and choose it with --columns."
        )
    as_stored = packing.is_plain or array.dtype.kind not in "iuf"
    return (ZarrRows if as_stored else _Unpacked)(array, allow_missing_chunks)
