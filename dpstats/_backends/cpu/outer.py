"""Many small matrix products, each added where it belongs. BLAS would spend longer on moving them."""

import numpy as np

from dpstats._backends.cpu.compiled import compiled, inlined
from dpstats._backends.cpu.lanes import BUSY_BYTES, load, prefetch, store, zeros

_LANES = BUSY_BYTES // 16  # Four rows of so many sums fill eight registers.


def padded_shape(rows: int, columns: int) -> tuple[int, int]:
    """Of one product. It is the same on every processor, since workers may differ."""
    return -(-rows // 4) * 4, -(-columns // 16) * 16


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@compiled
def add_outer_products(
    x: np.ndarray, y: np.ndarray, places: np.ndarray, weight: float, out: np.ndarray
) -> None:
    """`out[places[i]] += weight * x[:, i].T @ y[:, i]` for each i, where `out` has the `padded_shape`."""
    _, rows, columns = out.shape
    left, right = np.zeros((len(x), rows)), np.zeros((len(y), columns))
    for i, place in enumerate(places):
        for k in range(len(x)):
            _copy(x[k, i], left[k])
            _copy(y[k, i], right[k])
        ahead = places[min(i + 1, len(places) - 1)] * rows * columns
        for row in range(0, rows, 4):
            for line in range(row * columns, (row + 4) * columns, 8):
                prefetch(out, ahead + line)
            for column in range(0, columns, _LANES):
                a = b = c = d = zeros(_LANES)
                for k in range(len(x)):
                    some, first = load(right, k * columns + column, _LANES), np.uint64(row)
                    a = some * left[k, first] + a
                    b = some * left[k, first + np.uint64(1)] + b
                    c = some * left[k, first + np.uint64(2)] + c
                    d = some * left[k, first + np.uint64(3)] + d
                corner = (place * rows + row) * columns + column
                for sums in (a, b, c, d):
                    store(out, corner, sums * weight + load(out, corner, _LANES))
                    corner += columns
