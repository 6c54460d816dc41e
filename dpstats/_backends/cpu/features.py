"""Sines and cosines of random phases, in float32, added up as whole numbers."""

from typing import Any

import numpy as np

from dpstats._backends.backend import Points
from dpstats._backends.cpu.arrays import padded
from dpstats._backends.cpu.compiled import compiled, inlined, read_only
from dpstats._backends.cpu.lanes import BUSY_BYTES, Lanes, convert, load, nearest_integer, store, view, zeros

_LANES = BUSY_BYTES // 4
_FLOAT32_MAX = 1e38
_ROWS_IN_CACHE = 128  # The sum of so many features fits in 32 bits.
_ROUNDER, _UNIT = np.float32(6), 2.0**-21  # From 4 to 8, a float32's bits count in that unit.
_ROUNDER_BITS = _ROUNDER.view(np.int32)
_SHORT_TURNS = 64.0  # A row whose phases all stay below this takes them in float32, which is twice as quick.

# Least-squares fits of sin 2πx and cos 2πx on [-1/2, 1/2], in odd and in even powers.
_SINE = tuple(map(np.float32, (6.283053875, -41.33112335, 81.36550140, -74.47097778, 32.76890182)))
_COSINE = tuple(
    map(np.float32, (0.9999992251, -19.73898125, 64.92865753, -85.27162170, 58.79049301, -21.07110596))
)


class Waves:
    """A feature map's tables, in panels."""

    def __init__(self, frequencies: np.ndarray, multipliers: np.ndarray, reach: np.ndarray) -> None:
        short = np.clip(frequencies, -_FLOAT32_MAX, _FLOAT32_MAX).astype(np.float32)
        wide = [padded(table, _LANES) for table in (frequencies, short, multipliers)]
        self._panels = [
            padded(table.reshape(len(table), table.shape[1] // _LANES, _LANES).swapaxes(0, 1), _LANES)
            for table in wide
        ]
        self._reach, self._count = reach, frequencies.shape[1]

    def add(self, points: Points, groups: np.ndarray, out: np.ndarray) -> None:
        arrays = points.coordinates, points.categories, points.weights, groups, self._reach, *self._panels
        _add_features(*map(read_only, arrays), count=self._count, out=out.reshape(-1))  # type: ignore[arg-type, misc]


@inlined
def _fraction(
    coordinates: np.ndarray,
    at: int,
    categories: np.ndarray,
    row: int,
    frequencies: np.ndarray,
    multipliers: np.ndarray,
    panel: int,
    precision: Any,
) -> Lanes:
    """One row's phases at a panel of frequencies, less their whole turns."""
    dimension, categorical = coordinates.shape[1], categories.shape[1]
    turns = convert(zeros(_LANES), precision)
    for k in range(dimension):
        turns = (
            load(frequencies, (panel * dimension + k) * _LANES, _LANES) * coordinates[np.uint64(at), k]
            + turns
        )
    for k in range(categorical):
        code = np.uint32(categories[row, k] ^ (categories[row, k] >> 32))
        hashed = load(multipliers, (panel * categorical + k) * _LANES, _LANES) * code
        turns = convert(hashed, precision) * 2.0**-32 + turns
    return turns - nearest_integer(turns)


@inlined
def _cosine_and_sine(x: Lanes) -> tuple[Lanes, Lanes]:
    """As whole numbers of `_UNIT`, which add up exactly and without being widened."""
    c, s, y = _COSINE, _SINE, x * x
    cosine = ((((c[5] * y + c[4]) * y + c[3]) * y + c[2]) * y + c[1]) * y + (c[0] + _ROUNDER)
    sine = ((((s[4] * y + s[3]) * y + s[2]) * y + s[1]) * y + s[0]) * x + _ROUNDER
    return view(cosine, np.int32) - _ROUNDER_BITS, view(sine, np.int32) - _ROUNDER_BITS


@inlined
def _add_sums(sums: Lanes, weight: float, out: np.ndarray, place: int, room: int, spare: np.ndarray) -> None:
    values = convert(sums, np.float64) * (weight * _UNIT)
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
    spare, nothing = np.empty(_LANES), view(convert(zeros(_LANES), np.float32), np.int32)
    short, is_short = np.empty((_ROWS_IN_CACHE, len(reach)), np.float32), np.empty(_ROWS_IN_CACHE, np.bool_)
    for low in range(0, len(groups), _ROWS_IN_CACHE):
        last = min(low + _ROWS_IN_CACHE, len(groups))
        for row in range(low, last):
            farthest = 0.0
            for k in range(len(reach)):
                short[row - low, k] = coordinates[row, k]
                # The small terms keep both factors well within float32.
                farthest += abs(coordinates[row, k]) * (reach[k] + 1e-20) + reach[k] * 1e-20
            is_short[row - low] = farthest < _SHORT_TURNS
        for panel in range(len(frequencies)):
            cosines = sines = nothing
            for row in range(low, last):
                if is_short[row - low]:
                    x = _fraction(
                        short, row - low, categories, row, short_frequencies, multipliers, panel, np.float32
                    )
                else:
                    x = convert(
                        _fraction(
                            coordinates, row, categories, row, frequencies, multipliers, panel, np.float64
                        ),
                        np.float32,
                    )
                cosine, sine = _cosine_and_sine(x)
                cosines, sines = cosines + cosine, sines + sine
                if row + 1 == last or groups[row + 1] != groups[row] or weights[row + 1] != weights[row]:
                    place, room = 2 * groups[row] * count + panel * _LANES, count - panel * _LANES
                    _add_sums(cosines, weights[row], out, place, room, spare)
                    _add_sums(sines, weights[row], out, place + count, room, spare)
                    cosines = sines = nothing
