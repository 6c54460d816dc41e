"""Sums of circular correlations, by FFTs that run down all the columns of a panel at once.

A library FFT takes one sequence at a time, and cost six times what the kernel values do. Here each SIMD
lane is a sequence of its own, and nothing is transposed or put back in order until the very end.

Half of a panel's columns serve as real parts and half as imaginary ones: the real part of the correlation
of a + ib with c + id is corr(a, c) + corr(b, d), which is the sum that we want.
"""

import functools

import numpy as np

from dpstats._backends.cpu.compiled import compiled, hot, inlined, read_only
from dpstats._backends.cpu.lanes import Lanes, load, store, total, zeros
from dpstats._backends.cpu.loops import PANEL

_HALF = PANEL // 2
_LANES = 4  # A butterfly holds eight such values at once.


def radices(length: int) -> list[int]:
    """The radix of each pass: fours, then the remaining prime factors."""
    found = []
    for radix in (4, 2, *range(3, int(length**0.5) + 1, 2)):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found + [length] * (length > 1)


@functools.lru_cache(maxsize=4)
def fourier_tables(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The radices, the roots of unity as (real, imaginary), and the frequency that each row ends up with."""
    angles = -2 * np.pi * ((np.arange(length) + length // 2) % length - length // 2) / length
    passes, frequencies = radices(length), np.zeros(1, np.int64)
    for radix in reversed(passes):
        frequencies = (np.arange(radix)[:, None] + radix * frequencies).ravel()
    return (
        read_only(np.array(passes, np.int64)),
        read_only(np.column_stack([np.cos(angles), np.sin(angles)])),
        frequencies,
    )


def real_spectrum(sums: np.ndarray) -> np.ndarray:
    """From spectra in the order that the passes leave, to what `rfft` would give for their real parts."""
    ordered, half = np.empty_like(sums), np.arange(sums.shape[1] // 2 + 1)
    ordered[:, fourier_tables(sums.shape[1])[2]] = sums
    return (ordered[:, half] + ordered[:, -half].conj()) / 2


class Correlator:
    def __init__(self, length: int, bandwidths: int) -> None:
        self._radices, self._roots, _ = fourier_tables(length)
        self._held = np.empty((self._radices.max(initial=0) + 1, PANEL))
        self._sums = np.zeros((bandwidths, length, 2))

    def add(self, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> None:
        """Add the weighted correlation of each pair of columns of two bands, which are overwritten."""
        _add_spectra(first, second, weights, self._radices, self._roots, self._held, self._sums)

    def spectrum(self) -> np.ndarray:
        """What `rfft` would give for the sum of the correlations."""
        return real_spectrum(self._sums.view(complex)[:, :, 0])


@inlined
def _get(data: np.ndarray, place: int) -> tuple[Lanes, Lanes]:
    return load(data, place, _LANES), load(data, place + _HALF, _LANES)


@inlined
def _put(data: np.ndarray, place: int, real: Lanes, imaginary: Lanes, roots: np.ndarray, turn: int) -> None:
    """Store a value times a root of unity."""
    if turn:
        c, s = roots[np.uint64(turn), 0], roots[np.uint64(turn), 1]
        real, imaginary = real * c - imaginary * s, real * s + imaginary * c
    store(data, place, real)
    store(data, place + _HALF, imaginary)


@inlined
def _radix_four(data: np.ndarray, place: int, gap: int, roots: np.ndarray, turn: int) -> None:
    (ar, ai), (br, bi) = _get(data, place), _get(data, place + gap)
    (cr, ci), (dr, di) = _get(data, place + 2 * gap), _get(data, place + 3 * gap)
    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
    _put(data, place, ar + br, ai + bi, roots, 0)
    _put(data, place + gap, cr + di, ci - dr, roots, turn)
    _put(data, place + 2 * gap, ar - br, ai - bi, roots, 2 * turn)
    _put(data, place + 3 * gap, cr - di, ci + dr, roots, 3 * turn)


@inlined
def _radix_two(data: np.ndarray, place: int, gap: int, roots: np.ndarray, turn: int) -> None:
    (ar, ai), (br, bi) = _get(data, place), _get(data, place + gap)
    _put(data, place, ar + br, ai + bi, roots, 0)
    _put(data, place + gap, ar - br, ai - bi, roots, turn)


@inlined
def _radix_odd(
    data: np.ndarray, place: int, gap: int, roots: np.ndarray, turn: int, radix: int, held: np.ndarray
) -> None:
    """Terms k and radix - k share their cosines and sines, so their sums and differences are `held`."""
    first_r, first_i = sum_r, sum_i = _get(data, place)
    for k in range(1, radix // 2 + 1):
        (ar, ai), (br, bi) = _get(data, place + k * gap), _get(data, place + (radix - k) * gap)
        _put(held, 2 * k * PANEL, ar + br, ai + bi, roots, 0)
        _put(held, (2 * k + 1) * PANEL, ar - br, ai - bi, roots, 0)
        sum_r, sum_i = sum_r + (ar + br), sum_i + (ai + bi)
    _put(data, place, sum_r, sum_i, roots, 0)
    unit = len(roots) // radix
    for f in range(1, radix // 2 + 1):
        er, ei, dr, di, angle = first_r, first_i, zeros(_LANES), zeros(_LANES), 0
        for k in range(1, radix // 2 + 1):
            angle += f - radix if angle + f >= radix else f
            c, s = roots[np.uint64(angle * unit), 0], roots[np.uint64(angle * unit), 1]
            (ar, ai), (br, bi) = _get(held, 2 * k * PANEL), _get(held, (2 * k + 1) * PANEL)
            er, ei, dr, di = ar * c + er, ai * c + ei, br * s + dr, bi * s + di
        _put(data, place + f * gap, er - di, ei + dr, roots, f * turn)
        _put(data, place + (radix - f) * gap, er + di, ei - dr, roots, (radix - f) * turn)


@hot
def _transform(data: np.ndarray, radices: np.ndarray, roots: np.ndarray, held: np.ndarray) -> None:
    """Decimation in frequency, in place, down the rows of one panel."""
    size = len(data)
    for radix in radices:
        part, stride = size // radix, len(data) // size
        gap = part * PANEL
        for block in range(0, len(data), size):
            for j in range(part):
                for lane in range(0, _HALF, _LANES):
                    place = (block + j) * PANEL + lane
                    if radix == 4:
                        _radix_four(data, place, gap, roots, j * stride)
                    elif radix == 2:
                        _radix_two(data, place, gap, roots, j * stride)
                    elif radix == 3:  # A constant lets the compiler unroll the loops.
                        _radix_odd(data, place, gap, roots, j * stride, 3, held)
                    elif radix == 5:
                        _radix_odd(data, place, gap, roots, j * stride, 5, held)
                    else:
                        _radix_odd(data, place, gap, roots, j * stride, radix, held)
        size = part


@hot
def _add_spectra(
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    held: np.ndarray,
    sums: np.ndarray,
) -> None:
    for index in range(len(first)):
        for panel in range(first.shape[1]):
            a, b, scale = first[index, panel], second[index, panel], load(weights, panel * PANEL, PANEL)
            for row in range(len(a)):
                store(a, row * PANEL, load(a, row * PANEL, PANEL) * scale)
            _transform(a, radices, roots, held)
            _transform(b, radices, roots, held)
            for row in range(len(a)):
                ar, ai = load(a, row * PANEL, _HALF), load(a, row * PANEL + _HALF, _HALF)
                br, bi = load(b, row * PANEL, _HALF), load(b, row * PANEL + _HALF, _HALF)
                sums[index, row, 0] += total(ar * br + ai * bi)
                sums[index, row, 1] += total(ar * bi - ai * br)


@compiled
def add_row_sums(
    band: np.ndarray, weights: np.ndarray, first: int, of_down: np.ndarray, of_across: np.ndarray
) -> None:
    """Add the weighted sums of a band's rows, and of the columns that its diagonals cross."""
    bandwidths, panels, rows, _ = band.shape
    for index in range(bandwidths):
        for panel in range(panels):
            scale = load(weights, panel * PANEL, PANEL)
            # Rows a panel apart come in turn: a load that overlapped the last store would stall.
            for low in range(0, rows, 16 * PANEL):
                for phase in range(PANEL):
                    for row in range(low + phase, min(low + 16 * PANEL, rows), PANEL):
                        values = load(band, ((index * panels + panel) * rows + row) * PANEL, PANEL) * scale
                        of_down[index, np.uint64(row)] += total(values)
                        place = index * of_across.shape[1] + first + panel * PANEL + row
                        store(of_across, place, load(of_across, place, PANEL) + values)
