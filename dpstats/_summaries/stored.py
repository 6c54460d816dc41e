"""A summary as bytes, and the envelope that shows whether stored bytes are whole."""

import datetime
import json
import struct
import zlib

import numpy as np

from dpstats._summaries.histogram import Histogram
from dpstats._summaries.summary import DaySummary

FORMAT_VERSION = 1  # It changes with the layout, and with the grids or the hash of categories.

_MAGIC = b"dpstats\0"
_ENVELOPE = struct.Struct("<8sII")  # The magic, the version, and the CRC-32 of what follows.
_LENGTH = struct.Struct("<I")


def sealed(content: bytes) -> bytes:
    return _ENVELOPE.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(content)) + content


def unsealed(stored: bytes) -> memoryview | None:
    """The content, or None if it is damaged or of another version."""
    content = memoryview(stored)[_ENVELOPE.size :]
    return content if stored.startswith(_ENVELOPE.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(content))) else None


def summary_to_bytes(summary: DaySummary) -> bytes:
    """A JSON header, and then little-endian arrays, each in the narrowest type that holds it."""
    arrays = [summary.people, summary.signs.ravel()]
    for column in summary.columns:
        lengths = np.bincount(column.segments, minlength=len(summary.people))
        arrays += [lengths, column.keys, column.counts, column.missing]
    arrays = list(map(_narrowed, arrays))
    header = {
        "day": summary.day and summary.day.isoformat(),
        "segments": summary.segments,
        "columns": [(column.name, column.kind) for column in summary.columns],
        "pairs": summary.pairs,
        "related": len(summary.signs),
        "arrays": [(array.dtype.str, len(array)) for array in arrays],
    }
    text = json.dumps(header).encode()
    return b"".join([_LENGTH.pack(len(text)), text, *(array.tobytes() for array in arrays)])


def summary_from_bytes(content: bytes | memoryview) -> DaySummary:
    at = _LENGTH.size + _LENGTH.unpack_from(content)[0]
    header, arrays = json.loads(bytes(content[_LENGTH.size : at])), []
    for dtype, count in header["arrays"]:
        array = np.frombuffer(content, dtype, count, at)
        arrays.append(array.astype(np.int64))
        at += array.nbytes
    people, signs, *parts = arrays
    columns, starts = [], np.arange(len(people)) << 32
    for number, (name, kind) in enumerate(header["columns"]):
        lengths, cells, counts, missing = parts[4 * number : 4 * number + 4]
        cells += starts.repeat(lengths)
        columns.append(Histogram(name, kind, cells, counts, missing))
    return DaySummary(
        header["day"] and datetime.date.fromisoformat(header["day"]),
        tuple((column, value) for column, value in header["segments"]),
        people,
        tuple(columns),
        header["pairs"],
        signs.reshape(header["related"], header["related"]),
    )


def _narrowed(array: np.ndarray) -> np.ndarray:
    largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
    return array.astype(np.min_scalar_type(-largest - 1).newbyteorder("<"))
