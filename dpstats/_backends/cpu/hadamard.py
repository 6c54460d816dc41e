"""The Walsh-Hadamard transform, H[g, ω] = (−1)^(g·ω), which is to XOR what the FFT is to a cyclic shift.

It only adds and subtracts, in log₂ of its length steps, each of which is √2 times a rotation. So it errs by
that many roundoffs, both in the 2-norm and against the absolute sum of its input.
"""

import numpy as np

from dpstats._backends.cpu.compiled import compiled, inlined
from dpstats._backends.cpu.lanes import LINE, Lanes, load, prefetch, store


@inlined
def _transform(values: np.ndarray, step: int) -> None:
    """Of a flat run whose entries are `step` numbers each, two bits at a time."""
    while 4 * step <= len(values):
        for start in range(0, len(values), 4 * step):
            a, b = values[start:], values[start + step :]
            c, d = values[start + 2 * step :], values[start + 3 * step :]
            for at in range(step):
                p, q, r, s = a[at] + b[at], a[at] - b[at], c[at] + d[at], c[at] - d[at]
                a[at], b[at], c[at], d[at] = p + r, q + s, p - r, q - s
        step *= 4
    if step < len(values):
        b = values[step:]
        for at in range(step):
            values[at], b[at] = values[at] + b[at], values[at] - b[at]


@compiled
def hadamard(runs: np.ndarray) -> None:
    """In place, along the middle axis of three, whose length is a power of two."""
    for run in range(len(runs)):
        _transform(runs[run].reshape(-1), runs.shape[2])


@inlined
def _butterfly(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    p, q, r, s = a + b, a - b, c + d, c - d
    return p + r, q + s, p - r, q - s


@inlined
def _four(values: np.ndarray, at: int, step: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    a, b = load(values, at, LINE), load(values, at + step, LINE)
    return _butterfly(a, b, load(values, at + 2 * step, LINE), load(values, at + 3 * step, LINE))


@compiled
def padded_hadamard(runs: np.ndarray) -> None:
    """`hadamard`, four bits at a time in registers. The last axis is a multiple of `LINE`."""
    length = runs.shape[1] * runs.shape[2]
    for run in range(len(runs)):
        values, step = runs[run].reshape(-1), runs.shape[2]
        while 16 * step <= length:
            for start in range(0, length, 16 * step):
                for at in range(start, start + step, LINE):
                    a, b = _four(values, at, step), _four(values, at + 4 * step, step)
                    c, d = _four(values, at + 8 * step, step), _four(values, at + 12 * step, step)
                    for low in range(4):
                        for high, lanes in enumerate(_butterfly(a[low], b[low], c[low], d[low])):
                            store(values, at + (4 * high + low) * step, lanes)
            step *= 16
        _transform(values, step)


@compiled
def form_spectrum(
    matrix: np.ndarray,
    edges: np.ndarray,
    members: np.ndarray,
    frequencies: np.ndarray,
    coefficients: np.ndarray,
    order: int,
) -> np.ndarray:
    """The transform, over g, of w(g)ᵀ `matrix` w(g), divided by `order`.

    Each span between `edges` is a block of `members`. The weight of its i-th member is the sum over its
    places ω of `coefficients[ω]` (−1)^(i·ω + g·`frequencies[ω]`). Thousands of terms can meet at one
    frequency, so what each addition drops is kept, and their sum errs by about one roundoff.
    """
    sums, patch = np.zeros((order, 2)), np.empty(np.diff(edges).max() ** 2)
    for first in range(len(edges) - 1):
        down = range(edges[first], edges[first + 1])
        for second in range(first + 1):
            across, at = range(edges[second], edges[second + 1]), 0
            for i in down:
                for j in across:
                    prefetch(sums, 2 * (frequencies[i] ^ frequencies[j]))
                    mirrored = matrix[members[j], members[i]] if second < first else 0.0
                    patch[at] = matrix[members[i], members[j]] + mirrored
                    at += 1
            _transform(patch[:at], 1)
            at = 0
            for i in down:
                for j in across:
                    place = frequencies[i] ^ frequencies[j]
                    patch[at] *= coefficients[i] * coefficients[j]
                    old, new = sums[place, 0], sums[place, 0] + patch[at]
                    taken = new - old
                    sums[place, 0] = new
                    sums[place, 1] += (old - (new - taken)) + (patch[at] - taken)
                    at += 1
    return sums[:, 0] + sums[:, 1]
