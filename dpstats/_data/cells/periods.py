"""pandas' periods, which Arrow stores as counts since 1970, as the moments at which they start."""

import json

import numpy as np
import pyarrow as pa

from dpstats.errors import DataError

# For each frequency: NumPy's unit, how many of those make a period, and where period 0 starts.
_FREQUENCIES = {
    **{unit: (unit, 1, 0) for unit in ("M", "D", "h", "s", "ms", "us", "ns")},
    **dict.fromkeys(("Y-DEC", "A-DEC"), ("Y", 1, 0)),
    **dict.fromkeys(("min", "T"), ("m", 1, 0)),
    "H": ("h", 1, 0),
    "Q-DEC": ("M", 3, 0),
    "W-SUN": ("D", 7, -10),
}


def frequency_of(field: pa.Field) -> str | None:
    """That of a column of periods. Arrow knows their type only once pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(notes[b"ARROW:extension:metadata"])["freq"])
    return None


def periods_as_dates(field: pa.Field, cells: pa.Array) -> pa.Array:
    """The cells of any other column are returned as they are."""
    if (frequency := frequency_of(field)) is None:
        return cells
    if frequency not in _FREQUENCIES:
        raise DataError(
            f"Column {field.name!r} holds periods of frequency {frequency}. Convert it with to_timestamp()."
        )
    unit, step, origin = _FREQUENCIES[frequency]
    counts = getattr(cells, "storage", cells)
    starts = (counts.fill_null(0).to_numpy() * step + origin).astype(f"datetime64[{unit}]")
    return pa.array(starts.astype(np.dtype("M8[us]")), mask=counts.is_null().to_numpy(zero_copy_only=False))
