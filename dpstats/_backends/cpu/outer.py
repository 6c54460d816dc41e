"""Many small matrix products, each added where it belongs. BLAS would spend longer on moving them."""

import numpy as np

from dpstats._backends.cpu.compiled import compiled, inlined
from dpstats._backends.cpu.lanes import BUSY_BYTES, LINE, convert, load, prefetch, store, zeros

_LANES = BUSY_BYTES // 16  # Four rows of so many sums fill eight registers.


def padded_shape(rows: int, columns: int) -> tuple[int, int]:
    """Of one product. It is the same on every processor, since workers may differ."""
    return -(-rows // 4) * 4, -(-columns // LINE) * LINE


@inlined
def _widen(source: np.ndarray, i: int, first: int, target: np.ndarray) -> None:
    """`target[:] = source[:, i, first:][:, :its width]`."""
    blocks, places, width = source.shape
    for k in range(blocks):
        start = (k * places + i) * width + first
        for at in range(0, target.shape[1], LINE):
            store(target, k * target.shape[1] + at, convert(load(source, start + at, LINE), np.float64))
            prefetch(source, start + at + width)


@compiled
def add_outer_products(
    x: np.ndarray, y: np.ndarray, places: np.ndarray, weight: float, out: np.ndarray
) -> None:
    """`out[places[i]] += weight * x[:, i].T @ y[:, i]` for each i, where `out` has the `padded_shape`.

    x and y hold 32-bit whole numbers, and their last axes are padded to multiples of `LINE`.
    """
    _, rows, columns = out.shape
    left, right = np.empty((len(x), LINE)), np.empty((len(y), columns))
    for i, place in enumerate(places):
        _widen(y, i, 0, right)
        ahead = places[min(i + 1, len(places) - 1)] * rows * columns
        for row in range(0, rows, 4):
            if not row % LINE:
                _widen(x, i, row, left)
            for line in range(row * columns, (row + 4) * columns, 8):
                prefetch(out, ahead + line)
            for column in range(0, columns, _LANES):
                a = b = c = d = zeros(_LANES)
                for k in range(len(x)):
                    some, first = load(right, k * columns + column, _LANES), np.uint64(row % LINE)
                    a = some * left[k, first] + a
                    b = some * left[k, first + np.uint64(1)] + b
                    c = some * left[k, first + np.uint64(2)] + c
                    d = some * left[k, first + np.uint64(3)] + d
                corner = (place * rows + row) * columns + column
                for sums in (a, b, c, d):
                    store(out, corner, sums * weight + load(out, corner, _LANES))
                    corner += columns
