"""Sums of products of two Gram matrices, of which one is permuted."""

import numpy as np

from dpstats._backends.cpu.compiled import hot, reordered
from dpstats._backends.cpu.lanes import gather, load, prefetch, total, zeros


@hot
def add_products(
    centred: np.ndarray,
    top: int,
    strip: np.ndarray,
    first: int,
    orders: np.ndarray,
    which: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add Σⱼ K[i, j] L[π(i), π(j)] over the lower triangle, visiting all uses of a row of L together."""
    current = fetched = 0
    for visit in range(len(rows)):
        i, order = rows[visit], orders[which[visit]]
        of_k, of_l = centred[i - top], strip[order[i] - first]
        sums, rest = zeros(16), 0.0
        # The processor cannot guess what comes next: the next row of L, by pieces, and the next permutation.
        if order[i] != current:
            current, fetched = order[i], 0
        if fetched < len(of_l):
            for line in range(16):
                prefetch(of_l, len(of_l) + fetched + 8 * line)
            fetched += 128
        ahead = min(visit + 1, len(rows) - 1)
        next_k, next_order = centred[rows[ahead] - top], orders[which[ahead]]
        for line in range(4):
            prefetch(next_k, 8 * line)
        for step in range(i // 16):
            prefetch(next_order, 16 * step)
            sums = load(of_k, 16 * step, 16) * gather(of_l, order, 16 * step, 16) + sums
        for j in range(i - i % 16, i):
            rest += of_k[j] * of_l[order[j]]
        out[which[visit]] += 2 * (total(sums) + rest) + of_k[i] * of_l[order[i]]


@reordered
def dense_products(centred: np.ndarray, gram: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The same sums for each of `orders`, where both matrices are small enough to hold whole."""
    out = np.zeros(len(orders))
    for index in range(len(orders)):
        order = orders[index]
        for i in range(len(order)):
            of_k, of_l = centred[i], gram[order[i]]
            total = 0.0
            for j in range(i):
                total += of_k[j] * of_l[order[j]]
            out[index] += 2 * total + of_k[i] * of_l[order[i]]
    return out
