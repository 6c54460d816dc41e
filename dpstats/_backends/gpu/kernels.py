"""The code that runs on the card. docs/proofs/gpu.md proves its error bounds.

A thread takes whole items, and writes only its own items' results. There are no atomics, no barriers and no
shared memory, so every sum has one order, whatever the card and however its threads are scheduled.

Arrays are flat. A side is its `numbers` (a row for each coordinate, then one of weights), its `codes` (a row
for each category) and the `stride` of those rows. Indices are unsigned, which saves a test for negative ones.
"""

# Numba annotates `cuda.grid` with an argument that only its compiler passes.
# mypy: disable-error-code="call-arg"

import math

import numpy as np
from numba import cuda
from numpy import float32, float64, int64, uint64

from dpstats._backends.backend import MISMATCH
from dpstats._backends.cpu import features as waves
from dpstats._backends.cpu.loops import DEEPEST, EXP2, ROUNDER

Reals = np.ndarray[tuple[int], np.dtype[float64]]
Wholes = np.ndarray[tuple[int], np.dtype[int64]]

WARP = 32  # Threads that take each step together, and so should read neighbouring memory.
ROWS, COLUMNS = 4, 8  # The pairs that a thread of `run_sums` holds in registers.

_SINE, _COSINE = (tuple(map(float, series)) for series in (waves._SINE, waves._COSINE))
_WAVE_ROUNDER, _SHORT_TURNS = float(waves._ROUNDER), waves._SHORT_TURNS
_LAST_COSINE = float(waves._COSINE[0] + waves._ROUNDER)

_inlined = cuda.jit(device=True)


@_inlined
def _half_to_the(exponent: float) -> float:
    """2⁻ˣ for x ≥ 0. Unlike the library's, it has no branch, and its error can be proved."""
    exponent = exponent if exponent < DEEPEST else DEEPEST
    shifted = ROUNDER - exponent
    r = (ROUNDER - shifted) - exponent
    c = EXP2
    high = ((((c[10] * r + c[9]) * r + c[8]) * r + c[7]) * r + c[6]) * r + c[5]
    mantissa = ((((high * r + c[4]) * r + c[3]) * r + c[2]) * r + c[1]) * r + c[0]
    return int64(float64(mantissa).view(int64) + (float64(shifted).view(int64) << 52)).view(float64)


@_inlined
def _inverse_root(t: float) -> float:
    return 1.0 / math.sqrt(1.0 + t)


@cuda.jit
def run_sums(
    items: int,
    left_numbers: Reals,
    left_codes: Wholes,
    left_stride: int,
    right_numbers: Reals,
    right_codes: Wholes,
    right_stride: int,
    dimension: int,
    categories: int,
    squared: bool,
    exponential: bool,
    rate: float,
    edges: Wholes,
    rows: int,
    out: Reals,
) -> None:
    """Set out[run, i] to Σ wᵢ wⱼ k(left i, right j) over each run of j between two `edges`.

    Neighbouring warps take the same left points, which so stay in the cache, and different runs.
    """
    distances, sums = cuda.local.array((ROWS, COLUMNS), float64), cuda.local.array(ROWS, float64)
    runs = len(edges) - 1
    for item in range(cuda.grid(1), items, cuda.gridsize(1)):
        run, first = item // WARP % runs, item // WARP // runs * (WARP * ROWS) + item % WARP
        if first >= rows:
            continue
        stop = edges[run + 1]
        for i in range(ROWS):
            sums[i] = 0.0
        for start in range(edges[run], stop, COLUMNS):
            for i in range(ROWS):
                for j in range(COLUMNS):
                    distances[i, j] = 0.0
            if squared:
                for k in range(dimension):
                    for i in range(ROWS):
                        a = left_numbers[uint64(k * left_stride + first + i * WARP)]
                        for j in range(COLUMNS):
                            u = a - right_numbers[uint64(k * right_stride + start + j)]
                            distances[i, j] += u * u
            else:
                for k in range(dimension):
                    for i in range(ROWS):
                        a = left_numbers[uint64(k * left_stride + first + i * WARP)]
                        for j in range(COLUMNS):
                            distances[i, j] += abs(a - right_numbers[uint64(k * right_stride + start + j)])
            for k in range(categories):
                for i in range(ROWS):
                    code = left_codes[uint64(k * left_stride + first + i * WARP)]
                    for j in range(COLUMNS):
                        if code != right_codes[uint64(k * right_stride + start + j)]:
                            distances[i, j] += MISMATCH
            if exponential:
                for i in range(ROWS):
                    for j in range(COLUMNS):
                        distances[i, j] = _half_to_the(distances[i, j] * rate)
            else:
                for i in range(ROWS):
                    for j in range(COLUMNS):
                        distances[i, j] = _inverse_root(distances[i, j] * rate)
            for j in range(COLUMNS):
                # Points past the run's end have finite values, so a weight of 0 adds exactly nothing.
                weight = right_numbers[uint64(dimension * right_stride + start + j)]
                weight = weight if start + j < stop else 0.0
                for i in range(ROWS):
                    sums[i] += weight * distances[i, j]
        for i in range(ROWS):
            row = first + i * WARP
            if row < rows:
                out[uint64(run * rows + row)] = sums[i] * left_numbers[uint64(dimension * left_stride + row)]


@cuda.jit
def add_rows(items: int, values: Reals, width: int, edges: Wholes, transposed: bool, out: Reals) -> None:
    """Add up each run of rows between two `edges`."""
    for item in range(cuda.grid(1), items, cuda.gridsize(1)):
        run, column, total = item // width, item % width, 0.0
        for row in range(edges[run], edges[run + 1]):
            total += values[uint64(row * width + column)]
        out[uint64(column * (len(edges) - 1) + run if transposed else item)] = total


@cuda.jit
def fill_band(
    items: int,
    left_numbers: Reals,
    left_codes: Wholes,
    left_stride: int,
    right_numbers: Reals,
    right_codes: Wholes,
    right_stride: int,
    dimension: int,
    categories: int,
    squared: bool,
    exponential: bool,
    rate: float,
    first: int,
    stop: int,
    cycle: int,
    width: int,
    out: Reals,
) -> None:
    """Set out[i, j - first] to k(left i, right j moved i places round its cycle), and to 0 from `stop` on.

    With cycles of one point, that is a plain tile.
    """
    for item in range(cuda.grid(1), items, cuda.gridsize(1)):
        row, column, value = item // width, first + item % width, 0.0
        if column < stop:
            other, distance = column - column % cycle + (column + row) % cycle, 0.0
            for k in range(dimension):
                u = (
                    left_numbers[uint64(k * left_stride + row)]
                    - right_numbers[uint64(k * right_stride + other)]
                )
                distance = distance + u * u if squared else distance + abs(u)
            for k in range(categories):
                if left_codes[uint64(k * left_stride + row)] != right_codes[uint64(k * right_stride + other)]:
                    distance += MISMATCH
            value = _half_to_the(distance * rate) if exponential else _inverse_root(distance * rate)
        out[uint64(item)] = value


@cuda.jit
def fourier_pass(items: int, band: Reals, half: int, size: int, radix: int, roots: Reals, out: Reals) -> None:
    """One pass of decimation in frequency, down each block of `size` rows.

    A row is `half` real parts, then as many imaginary ones. `roots` holds the roots of unity as pairs.
    """
    length, part = len(roots) // 2, size // radix
    unit, gap = length // size, part * 2 * half
    for item in range(cuda.grid(1), items, cuda.gridsize(1)):
        block, j = item // half // part, item // half % part
        corner = (block * size + j) * 2 * half + item % half
        for f in range(radix):
            real, imaginary, turn = 0.0, 0.0, f * j * unit
            for k in range(radix):
                a, b = band[uint64(corner + k * gap)], band[uint64(corner + k * gap + half)]
                c, s = roots[uint64(2 * turn)], roots[uint64(2 * turn + 1)]
                real, imaginary = real + (a * c - b * s), imaginary + (a * s + b * c)
                turn += f * part * unit
                turn = turn - length if turn >= length else turn
            out[uint64(corner + f * gap)], out[uint64(corner + f * gap + half)] = real, imaginary


@cuda.jit
def add_products(items: int, first: Reals, second: Reals, half: int, fresh: bool, out: Reals) -> None:
    """Add Σ conj(first) · second along each row to the complex out[row, lane]. Lanes share the columns."""
    for item in range(cuda.grid(1), items, cuda.gridsize(1)):
        start, real, imaginary = item // WARP * 2 * half, 0.0, 0.0
        for at in range(start + item % WARP, start + half, WARP):
            a, b = first[uint64(at)], first[uint64(at + half)]
            c, d = second[uint64(at)], second[uint64(at + half)]
            real, imaginary = real + (a * c + b * d), imaginary + (a * d - b * c)
        if not fresh:
            real, imaginary = real + out[uint64(2 * item)], imaginary + out[uint64(2 * item + 1)]
        out[uint64(2 * item)], out[uint64(2 * item + 1)] = real, imaginary


@_inlined
def _single(value: float) -> float:
    """Rounded to float32. A product of two such numbers is exact, so a·b + c rounds as a fused step does."""
    return float64(float32(value))


@_inlined
def _fraction(turns: float) -> float:
    """Less the nearest whole number, with ties to the even one. From 2⁵² on, all numbers are whole."""
    rounder = math.copysign(2.0**52, turns)
    return turns - ((turns + rounder) - rounder) if abs(turns) < 2.0**52 else 0.0


@cuda.jit
def feature_sums(
    items: int,
    numbers: Reals,
    codes: Wholes,
    stride: int,
    dimension: int,
    categories: int,
    frequencies: Reals,
    multipliers: Wholes,
    reach: Reals,
    count: int,
    edges: Wholes,
    out: Reals,
) -> None:
    """Set out[run] to the weighted sums of the `count` cosines, then sines, of each run of points.

    A feature is defined by the CPU's roundings, so these are its steps: one seed then gives one statistic.
    """
    c, s = _COSINE, _SINE
    for item in range(cuda.grid(1), items, cuda.gridsize(1)):
        run, f, cosines, sines = item // count, item % count, 0.0, 0.0
        for row in range(edges[run], edges[run + 1]):
            farthest = turns = 0.0
            for k in range(dimension):
                farthest += abs(numbers[uint64(k * stride + row)]) * (reach[k] + 1e-20) + reach[k] * 1e-20
            short = farthest < _SHORT_TURNS
            for k in range(dimension):
                frequency, value = frequencies[uint64(k * count + f)], numbers[uint64(k * stride + row)]
                if short:
                    turns = _single(_single(frequency) * _single(value) + turns)
                else:
                    turns = cuda.fma(frequency, value, turns)
            for k in range(categories):
                code = codes[uint64(k * stride + row)]
                folded = uint64((code ^ (code >> 32)) & 0xFFFFFFFF)
                hashed = int64(folded * uint64(multipliers[uint64(k * count + f)]) & uint64(0xFFFFFFFF))
                phase = ((hashed ^ 2**31) - 2**31) * 2.0**-32
                turns = _single(_single(phase) + turns) if short else phase + turns
            x = _single(_fraction(turns))
            y = _single(x * x)
            cosine, sine = c[5], s[4]
            for k in range(4):
                cosine, sine = _single(cosine * y + c[4 - k]), _single(sine * y + s[3 - k])
            weight = numbers[uint64(dimension * stride + row)]
            cosines += weight * (_single(cosine * y + _LAST_COSINE) - _WAVE_ROUNDER)
            sines += weight * (_single(sine * x + _WAVE_ROUNDER) - _WAVE_ROUNDER)
        out[uint64(2 * run * count + f)], out[uint64((2 * run + 1) * count + f)] = cosines, sines
