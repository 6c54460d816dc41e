"""The compiled loops of the exact method: one row against a panel of others, all in registers.

`left` and `right` are (coordinates, categories). Those of `right` are transposed and padded by a wide panel.
`profile` is (squared, exponential, rates, squarings), as `tiles.operands` makes it. `known`, unless it is
empty, holds the coordinates' distances, padded likewise.
"""

import numpy as np

from dpstats._backends.backend import MISMATCH
from dpstats._backends.cpu.compiled import hot, inlined, reordered
from dpstats._backends.cpu.lanes import (
    BUSY_BYTES,
    Lanes,
    absolute,
    load,
    square_root,
    store,
    view,
    where,
    zeros,
)

PANEL = 16
WIDE_PANEL = BUSY_BYTES // 8  # Where values are only added up, and so take no room in the cache.
ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
DEEPEST = 120.0  # Values stay above 2⁻¹²⁰, so that their products never become subnormal and slow.
# 2ʳ interpolated at the 11 Chebyshev points of [-1/2, 1/2]: within 8 roundoffs as evaluated here.
EXP2 = (
    1.0,
    0.69314718055995,
    0.24022650695910097,
    0.05550410866444772,
    0.009618129107606888,
    0.0013333558230164974,
    0.0001540353044173605,
    1.5252657260200837e-05,
    1.321544258792169e-06,
    1.0208690299958306e-07,
    7.072585949269224e-09,
)

Side = tuple[np.ndarray, np.ndarray]
Rates = tuple[bool, bool, np.ndarray, np.ndarray]


@inlined
def _half_to_the(exponent: Lanes) -> Lanes:
    """2⁻ˣ for x ≥ 0."""
    exponent = where(exponent < DEEPEST, exponent, DEEPEST)
    shifted = ROUNDER - exponent
    r = (ROUNDER - shifted) - exponent
    c, s = EXP2, r * r
    even = (((c[10] * s + c[8]) * s + c[6]) * s + c[4]) * s + c[2]
    odd = (((c[9] * s + c[7]) * s + c[5]) * s + c[3]) * s + c[1]
    mantissa = (even * r + odd) * r + c[0]
    return view(view(mantissa, np.int64) + (view(shifted, np.int64) << 52), np.float64)


@inlined
def _distances(
    left: Side, row: int, right: Side, start: int, known: np.ndarray, squared: bool, zero: Lanes
) -> Lanes:
    """‖u‖ₚᵖ by direct differences, which lose nothing to a large offset. `zero` sets the number of lanes."""
    coordinates, stride = left[0], right[0].shape[1]
    sums = load(known, row * known.shape[1] + start, zero) if len(known) else zero
    if squared:
        for k in range(coordinates.shape[1]):
            u = load(right[0], k * stride + start, zero) - coordinates[np.uint64(row), k]
            sums = u * u + sums
    else:
        for k in range(coordinates.shape[1]):
            sums = sums + absolute(load(right[0], k * stride + start, zero) - coordinates[np.uint64(row), k])
    for k in range(left[1].shape[1]):
        differ = load(right[1], k * stride + start, zero) != left[1][np.uint64(row), k]
        sums = where(differ, sums + MISMATCH, sums)
    return sums


@inlined
def _values(distances: Lanes, profile: Rates, index: int, previous: Lanes) -> Lanes:
    """The kernel at one bandwidth, given its values at the one before."""
    _, exponential, rates, squarings = profile
    if not exponential:
        return 1.0 / square_root(distances * rates[index] + 1.0)
    if squarings[index] == 0:
        return _half_to_the(distances * rates[index])
    values = where(previous > 1e-9, previous, 0.0)
    for _ in range(squarings[index]):
        values = values * values
    return values


@hot
def fill_panels(
    left: Side, right: Side, known: np.ndarray, profile: Rates, first: int, band: bool, out: np.ndarray
) -> None:
    """For a tile, set `out[:, i, p, j]` to k(left i, right first + PANEL·p + j).

    For a `band` of diagonals, set `out[:, p, i, j]` to k(left i, right first + i + PANEL·p + j).
    """
    rows = len(left[0])
    panels = out.shape[1] if band else out.shape[2]
    for low in range(0, rows, 64):
        for panel in range(panels):
            for row in range(low, min(low + 64, rows)):
                start = first + PANEL * panel + (row if band else 0)
                place = panel * rows + row if band else row * panels + panel
                values = distances = _distances(left, row, right, start, known, profile[0], zeros(PANEL))
                for index in range(len(out)):
                    values = _values(distances, profile, index, values)
                    store(out, (index * rows * panels + place) * PANEL, values)


@hot
def add_groups(
    left: Side,
    right: Side,
    known: np.ndarray,
    profile: Rates,
    groups: Side,
    weights: Side,
    same: bool,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each weighted kernel value to `out[:, left's group, right's group]`; left's groups are sorted.

    If both sides are the `same` points, only half is added: the whole is `out` plus its transpose.
    `sums` is a wide panel of zeros for each bandwidth.
    """
    rows, width, bandwidths = len(groups[0]), len(groups[1]), len(out)
    for start in range(0, width, WIDE_PANEL):
        count = min(WIDE_PANEL, width - start)
        last = start + count if same else rows
        for row in range(last):
            weight = weights[0][row] * (0.5 if same and row >= start else 1.0)
            values = distances = _distances(left, row, right, start, known, profile[0], zeros(WIDE_PANEL))
            for index in range(bandwidths):
                values = _values(distances, profile, index, values)
                store(sums, index * WIDE_PANEL, values * weight + load(sums, index * WIDE_PANEL, WIDE_PANEL))
            if row + 1 == last or groups[0][row + 1] != groups[0][row]:
                for index in range(bandwidths):
                    for j in range(count):
                        out[index, groups[0][row], groups[1][start + j]] += (
                            sums[index, j] * weights[1][start + j]
                        )
                    store(sums, index * WIDE_PANEL, zeros(WIDE_PANEL))


@reordered
def add_wide_distances(
    left: np.ndarray, right: np.ndarray, direct: Side, squared: bool, step: int, out: np.ndarray
) -> None:
    """Add ‖u‖ₚᵖ, `step` coordinates at a time, for the pairs of which either row is marked `direct`."""
    for start in range(0, left.shape[1], step):
        for first in range(0, len(right), 32):
            for i in range(len(left)):
                a = left[i, start : start + step]
                for j in range(first, min(first + 32, len(right))):
                    if direct[0][i] or direct[1][j]:
                        b, total = right[j, start : start + step], 0.0
                        for k in range(len(a)):
                            u = a[k] - b[k]
                            total += u * u if squared else abs(u)
                        out[i, j] += total


@hot
def keep_nearest(left: Side, right: Side, known: np.ndarray, least: np.ndarray) -> None:
    """Lower `least[j]` to the squared distance from right j to its nearest row of `left`.

    Each right point has a lane to itself, so its result does not depend on the others, or on its place.
    """
    for start in range(0, len(least), WIDE_PANEL):
        nearest = load(least, start, WIDE_PANEL)
        for row in range(len(left[0])):
            distances = _distances(left, row, right, start, known, True, zeros(WIDE_PANEL))
            nearest = where(distances < nearest, distances, nearest)
        store(least, start, nearest)
