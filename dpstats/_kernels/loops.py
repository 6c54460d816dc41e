"""The compiled loops of the exact method: distances, then the kernel's profile, one strip at a time.

A strip is one row against up to `STRIP` others, which stay in the first-level cache. `left` and `right`
are (coordinates, categories), with those of `right` transposed. `profile` is (squared, exponential, rates,
squarings), as `Kernel.profile` makes it. `known`, unless it is empty, holds the coordinates' distances.
"""

import numpy as np

from dpstats._compiled import compiled, inlined, reordered

STRIP = 256
_MISMATCH = 2.0
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_DEEPEST = 120.0  # Values stay above 2⁻¹²⁰, so that their products never become subnormal and slow.
# 2ʳ interpolated at the 11 Chebyshev points of [-1/2, 1/2]: within 8 roundoffs as evaluated here.
_EXP2 = (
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
Profile = tuple[bool, bool, np.ndarray, np.ndarray]


@inlined
def _half_to_the(exponent: float) -> float:
    """2⁻ˣ for x ≥ 0, without a branch or a call, so that it vectorises."""
    power = -(exponent if exponent < _DEEPEST else _DEEPEST)
    shifted = power + _ROUNDER
    r = power - (shifted - _ROUNDER)
    c, s = _EXP2, r * r
    even = (((c[10] * s + c[8]) * s + c[6]) * s + c[4]) * s + c[2]
    odd = (((c[9] * s + c[7]) * s + c[5]) * s + c[3]) * s + c[1]
    mantissa = (even * r + odd) * r + c[0]
    bits = np.float64(mantissa).view(np.int64) + (np.float64(shifted).view(np.int64) << 52)
    return np.int64(bits).view(np.float64)


@inlined
def _distances(left: Side, row: int, right: Side, start: int, squared: bool, out: np.ndarray) -> None:
    """Add ‖u‖ₚᵖ to `out`, by direct differences, which lose nothing to a large offset."""
    a, columns, stop = left[0][row], right[0], start + len(out)
    k = 0
    while k + 5 <= len(a):
        a0, a1, a2, a3, a4 = a[k], a[k + 1], a[k + 2], a[k + 3], a[k + 4]
        b0, b1, b2 = columns[k, start:stop], columns[k + 1, start:stop], columns[k + 2, start:stop]
        b3, b4 = columns[k + 3, start:stop], columns[k + 4, start:stop]
        if squared:
            for j in range(len(out)):
                u0, u1, u2, u3, u4 = a0 - b0[j], a1 - b1[j], a2 - b2[j], a3 - b3[j], a4 - b4[j]
                out[j] = out[j] + u0 * u0 + u1 * u1 + u2 * u2 + u3 * u3 + u4 * u4
        else:
            for j in range(len(out)):
                near = abs(a0 - b0[j]) + abs(a1 - b1[j]) + abs(a2 - b2[j])
                out[j] += near + abs(a3 - b3[j]) + abs(a4 - b4[j])
        k += 5
    for rest in range(k, len(a)):
        a0, b0 = a[rest], columns[rest, start:stop]
        for j in range(len(out)):
            u0 = a0 - b0[j]
            out[j] += u0 * u0 if squared else abs(u0)
    for k in range(left[1].shape[1]):
        code, codes = left[1][row, k], right[1][k, start:stop]
        for j in range(len(out)):
            out[j] += _MISMATCH if code != codes[j] else 0.0


@inlined
def _add_strip(
    left: Side,
    row: int,
    right: Side,
    start: int,
    count: int,
    known: np.ndarray,
    profile: Profile,
    weight: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add `weight` times each bandwidth's kernel values to `out[bandwidth, :count]`."""
    squared, exponential, rates, squarings = profile
    distances, values = work[0, :count], work[1, :count]
    if len(known):
        given = known[row, start : start + count]
        for j in range(count):
            distances[j] = given[j]
    else:
        for j in range(count):
            distances[j] = 0.0
    _distances(left, row, right, start, squared, distances)
    for index in range(len(rates)):
        rate, total = rates[index], out[index, :count]
        if not exponential:
            for j in range(count):
                total[j] += weight / np.sqrt(1.0 + distances[j] * rate)
        elif squarings[index] == 0:
            for j in range(count):
                value = _half_to_the(distances[j] * rate)
                values[j] = value
                total[j] += weight * value
        else:
            twice = squarings[index] == 4
            for j in range(count):
                value = values[j] if values[j] > 1e-9 else 0.0
                value *= value
                value *= value
                if twice:
                    value *= value
                    value *= value
                values[j] = value
                total[j] += weight * value


@compiled
def fill_band(
    left: Side, right: Side, known: np.ndarray, profile: Profile, slide: int, out: np.ndarray
) -> None:
    """Set `out[:, i, j]` to k(left i, right j + slide·i): a plain tile, or a band of diagonals."""
    bandwidths, rows, width = out.shape
    work, strip = np.empty((2, STRIP)), np.empty((bandwidths, STRIP))
    for start in range(0, width, STRIP):
        count = min(STRIP, width - start)
        for row in range(rows):
            strip[:] = 0.0
            _add_strip(left, row, right, start + slide * row, count, known, profile, 1.0, work, strip)
            for index in range(bandwidths):
                source, target = strip[index], out[index, row, start : start + count]
                for j in range(count):
                    target[j] = source[j]


@compiled
def add_groups(
    left: Side,
    right: Side,
    known: np.ndarray,
    profile: Profile,
    groups: Side,
    weights: Side,
    same: bool,
    out: np.ndarray,
) -> None:
    """Add each weighted kernel value to `out[:, left's group, right's group]`; left's groups are sorted.

    If both sides are the `same` points, only half is added: the whole is `out` plus its transpose.
    """
    rows, width = len(groups[0]), len(groups[1])
    work, strip = np.empty((2, STRIP)), np.zeros((len(out), STRIP))
    for start in range(0, width, STRIP):
        count = min(STRIP, width - start)
        last = start + count if same else rows
        for row in range(last):
            weight = weights[0][row] * (0.5 if same and row >= start else 1.0)
            _add_strip(left, row, right, start, count, known, profile, weight, work, strip)
            if row + 1 == last or groups[0][row + 1] != groups[0][row]:
                for index in range(len(out)):
                    target = out[index, groups[0][row]]
                    for j in range(count):
                        target[groups[1][start + j]] += strip[index, j] * weights[1][start + j]
                strip[:] = 0.0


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
