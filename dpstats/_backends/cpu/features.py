"""Sines and cosines of random phases, in float32, added up as whole numbers."""

from typing import Any

import numpy as np

from dpstats._backends.backend import Points
from dpstats._backends.cpu.arrays import aligned_zeros, padded
from dpstats._backends.cpu.compiled import compiled, inlined, read_only
from dpstats._backends.cpu.lanes import (
    BUSY_BYTES,
    LINE,
    Lanes,
    convert,
    load,
    nearest_integer,
    store,
    view,
    zeros,
)

_LANES = BUSY_BYTES // 4
_FLOAT32_MAX = 1e38
_ROWS_IN_CACHE = 128  # The sum of so many features fits in 32 bits.
_ROUNDER, UNIT = np.float32(6), 2.0**-21  # From 4 to 8, a float32's bits count in that unit.
_ROUNDER_BITS = _ROUNDER.view(np.int32)
_SHORT_TURNS = 64.0  # A row whose phases all stay below this takes them in float32, which is twice as quick.

# Least-squares fits of sin 2πx and cos 2πx on [-1/2, 1/2], in odd and in even powers.
_SINE = tuple(map(np.float32, (6.283053875, -41.33112335, 81.36550140, -74.47097778, 32.76890182)))
_COSINE = tuple(
    map(np.float32, (0.9999992251, -19.73898125, 64.92865753, -85.27162170, 58.79049301, -21.07110596))
)


def _panels(frequencies: np.ndarray, multipliers: np.ndarray, lanes: int) -> list[np.ndarray]:
    short = np.clip(frequencies, -_FLOAT32_MAX, _FLOAT32_MAX).astype(np.float32)
    wide = [padded(table, lanes) for table in (frequencies, short, multipliers)]
    return [
        padded(table.reshape(len(table), table.shape[1] // lanes, lanes).swapaxes(0, 1), lanes)
        for table in wide
    ]


class Waves:
    """A feature map's tables, in panels."""

    def __init__(self, frequencies: np.ndarray, multipliers: np.ndarray, reach: np.ndarray) -> None:
        self._tables, self._count = (reach, *_panels(frequencies, multipliers, _LANES)), frequencies.shape[1]

    def add(self, points: Points, groups: np.ndarray, out: np.ndarray) -> None:
        arrays = points.coordinates, points.categories, points.weights, groups, *self._tables
        _add_features(*map(read_only, arrays), count=self._count, out=out.reshape(-1))  # type: ignore[arg-type, misc]


class RowWaves:
    """The features of single rows, as the whole numbers of `UNIT` that `Waves` adds up.

    The rows hide each other's latency, so the panels are narrower, and less is padded.
    """

    def __init__(self, frequencies: np.ndarray, multipliers: np.ndarray, reach: np.ndarray) -> None:
        self._tables, self._count = (reach, *_panels(frequencies, multipliers, LINE)), frequencies.shape[1]
        self._width = -(-2 * self._count // LINE) * LINE

    def room(self, rows: int) -> np.ndarray:
        """For `write`. Its rows are padded with zeros, and the last is spare."""
        return aligned_zeros((rows + 1, self._width), np.int32)

    def write(self, points: Points, out: np.ndarray) -> None:
        """To the first rows of some `room`. The row after them is spoilt."""
        if len(out) <= len(points) or out.shape[1] != self._width:
            raise IndexError("There is no room for these features.")
        arrays = points.coordinates, points.categories, *self._tables
        _write_features(*map(read_only, arrays), count=self._count, out=out)  # type: ignore[arg-type, misc]


@inlined
def _shorten(row: np.ndarray, reach: np.ndarray, short: np.ndarray) -> bool:
    """Copy a row to float32, and say whether that is enough for its phases."""
    farthest = 0.0
    for k in range(len(reach)):
        short[k] = row[k]
        # The small terms keep both factors well within float32.
        farthest += abs(row[k]) * (reach[k] + 1e-20) + reach[k] * 1e-20
    return farthest < _SHORT_TURNS


@inlined
def _fraction(
    coordinates: np.ndarray,
    at: int,
    categories: np.ndarray,
    row: int,
    frequencies: np.ndarray,
    multipliers: np.ndarray,
    panel: int,
    zero: Lanes,
    precision: Any,
) -> Lanes:
    """One row's phases at a panel of frequencies, less their whole turns."""
    dimension, categorical, lanes = coordinates.shape[1], categories.shape[1], frequencies.shape[2]
    turns = convert(zero, precision)
    for k in range(dimension):
        turns = (
            load(frequencies, (panel * dimension + k) * lanes, zero) * coordinates[np.uint64(at), k] + turns
        )
    for k in range(categorical):
        code = np.uint32(categories[row, k] ^ (categories[row, k] >> 32))
        hashed = load(multipliers, (panel * categorical + k) * lanes, zero) * code
        turns = convert(hashed, precision) * 2.0**-32 + turns
    return convert(turns - nearest_integer(turns), np.float32)


@inlined
def _cosine_and_sine(x: Lanes) -> tuple[Lanes, Lanes]:
    """As whole numbers of `UNIT`, which add up exactly and without being widened."""
    c, s, y = _COSINE, _SINE, x * x
    cosine = ((((c[5] * y + c[4]) * y + c[3]) * y + c[2]) * y + c[1]) * y + (c[0] + _ROUNDER)
    sine = ((((s[4] * y + s[3]) * y + s[2]) * y + s[1]) * y + s[0]) * x + _ROUNDER
    return view(cosine, np.int32) - _ROUNDER_BITS, view(sine, np.int32) - _ROUNDER_BITS


@inlined
def _add_sums(sums: Lanes, weight: float, out: np.ndarray, place: int, room: int, spare: np.ndarray) -> None:
    values = convert(sums, np.float64) * (weight * UNIT)
    if room >= _LANES:
        store(out, place, load(out, place, _LANES) + values)
    else:
        store(spare, 0, values)
        for lane in range(room):
            out[place + lane] += spare[lane]


@compiled
def _add_features(
    coordinates: np.ndarray,
    categories: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    reach: np.ndarray,
    frequencies: np.ndarray,
    short_frequencies: np.ndarray,
    multipliers: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    """No matrix product here: its rounding depends on a row's place, and with a large offset so would
    the row's features. `frequencies` and `multipliers` are (panels, columns, lanes)."""
    spare, zero = np.empty(_LANES), zeros(_LANES)
    nothing = view(convert(zero, np.float32), np.int32)
    short, is_short = np.empty((_ROWS_IN_CACHE, len(reach)), np.float32), np.empty(_ROWS_IN_CACHE, np.bool_)
    for low in range(0, len(groups), _ROWS_IN_CACHE):
        last = min(low + _ROWS_IN_CACHE, len(groups))
        for row in range(low, last):
            is_short[row - low] = _shorten(coordinates[row], reach, short[row - low])
        for panel in range(len(frequencies)):
            cosines = sines = nothing
            for row in range(low, last):
                if is_short[row - low]:
                    x = _fraction(
                        short,
                        row - low,
                        categories,
                        row,
                        short_frequencies,
                        multipliers,
                        panel,
                        zero,
                        np.float32,
                    )
                else:
                    x = _fraction(
                        coordinates, row, categories, row, frequencies, multipliers, panel, zero, np.float64
                    )
                cosine, sine = _cosine_and_sine(x)
                cosines, sines = cosines + cosine, sines + sine
                if row + 1 == last or groups[row + 1] != groups[row] or weights[row + 1] != weights[row]:
                    place, room = 2 * groups[row] * count + panel * _LANES, count - panel * _LANES
                    _add_sums(cosines, weights[row], out, place, room, spare)
                    _add_sums(sines, weights[row], out, place + count, room, spare)
                    cosines = sines = nothing


@compiled
def _write_features(
    coordinates: np.ndarray,
    categories: np.ndarray,
    reach: np.ndarray,
    frequencies: np.ndarray,
    short_frequencies: np.ndarray,
    multipliers: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    """The last panel goes first: its spare cosines spill over the first sines. Its spare sines are 0."""
    short, zero = np.empty((1, len(reach)), np.float32), zeros(LINE)
    for row in range(len(coordinates)):
        is_short = _shorten(coordinates[row], reach, short[0])
        for panel in range(len(frequencies) - 1, -1, -1):
            if is_short:
                x = _fraction(
                    short, 0, categories, row, short_frequencies, multipliers, panel, zero, np.float32
                )
            else:
                x = _fraction(
                    coordinates, row, categories, row, frequencies, multipliers, panel, zero, np.float64
                )
            cosine, sine = _cosine_and_sine(x)
            place = row * out.shape[1] + panel * LINE
            store(out, place, cosine)
            store(out, place + count, sine)
