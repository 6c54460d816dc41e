"""Random Fourier features: a map of single rows, drawn blind to the data, that approximates a kernel."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dpstats._backends.cpu.compiled import compiled, inlined, read_only
from dpstats._backends.cpu.lanes import (
    BUSY_BYTES,
    Lanes,
    convert,
    load,
    nearest_integer,
    padded,
    store,
    view,
    zeros,
)
from dpstats._backends.cpu.loops import MISMATCH
from dpstats._kernels.encoding import Points
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret

# Two feature vectors of norm 1 can be opposite. The slack covers the float32 sine and cosine below.
DIAMETER = 2 * (1 + 2e-5)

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


@dataclass(frozen=True, repr=False)
class FeatureMap:
    """Features are (cosines, sines) of one phase per frequency. Divide them by `norm` for norm 1."""

    frequencies: np.ndarray  # (coordinates, F), in turns.
    multipliers: np.ndarray  # (categorical columns, F) uint32: they hash a category to a phase; 0 ignores it.
    norm: float
    reach: np.ndarray  # The largest frequency of each coordinate, in the whole map.

    @classmethod
    def draw(cls, kernel: Kernel, index: int, size: int, secret: Secret, side: int) -> "FeatureMap":
        """`size` features for one of the kernel's bandwidths. The same arguments give the same map."""
        from scipy.special import ndtri

        random, count, encoding = secret.stream("features", side), size // 2, kernel.encoding

        def quantiles(rows: int) -> np.ndarray:
            """A Latin hypercube: uniform entries, spread evenly along each row, which lowers the variance."""
            strata = random.permuted(np.broadcast_to(np.arange(count, dtype=float), (rows, count)), axis=1)
            strata += random.random(strata.shape)
            return np.clip(strata / count, 1e-12, 1 - 1e-12, out=strata)

        # Each frequency stands for exp(-rate·‖u‖ₚᵖ), whose spectrum is Gaussian (p = 2) or Cauchy (p = 1).
        rates = kernel.family.mixing(quantiles(1)[0]) * kernel.rates[index]
        frequencies = quantiles(encoding.dimension)
        if kernel.family.power == 2:
            ndtri(frequencies, out=frequencies)
            frequencies *= np.sqrt(2 * rates) / math.tau
        else:
            frequencies = np.tan(np.pi * (frequencies - 0.5)) * (rates / math.tau)
        # Independent phases make two categories orthogonal, so use them with chance 1 - k(mismatch).
        used = quantiles(len(encoding.categorical)) > np.exp(-MISMATCH * rates)
        multipliers = (random.integers(2**32, size=used.shape, dtype=np.uint32) | np.uint32(1)) * used
        return cls(frequencies, multipliers, math.sqrt(count), np.abs(frequencies).max(axis=1))

    @property
    def size(self) -> int:
        return 2 * self.frequencies.shape[1]

    def part(self, start: int, stop: int) -> "FeatureMap":
        """The features of some frequencies only."""
        some = slice(start, stop)
        return replace(self, frequencies=self.frequencies[:, some], multipliers=self.multipliers[:, some])

    def add(self, points: Points, groups: np.ndarray, out: np.ndarray) -> None:
        """Add each point's weighted features to `out[its group]`. It is quickest with sorted groups."""
        if out.shape[1] != self.size or groups.max() >= len(out) or not out.flags.c_contiguous:
            raise IndexError("The sums have no room for these features.")
        arrays = points.coordinates, points.categories, points.weights, groups, self.reach, *self._panels
        _add_features(*map(read_only, arrays), count=self.size // 2, out=out.reshape(-1))  # type: ignore[arg-type, misc]

    @cached_property
    def _panels(self) -> list[np.ndarray]:
        short = np.clip(self.frequencies, -_FLOAT32_MAX, _FLOAT32_MAX).astype(np.float32)
        wide = [padded(table, _LANES) for table in (self.frequencies, short, self.multipliers)]
        return [
            padded(table.reshape(len(table), table.shape[1] // _LANES, _LANES).swapaxes(0, 1), _LANES)
            for table in wide
        ]

    def of(self, points: Points) -> np.ndarray:
        """The features of each record."""
        out = np.zeros((points.owners[-1] + 1, self.size))
        self.add(points, points.owners, out)
        return out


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
