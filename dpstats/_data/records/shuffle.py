"""Exactly uniform permutations. NumPy's own take several times as long, which is a quarter of some tests."""

import numpy as np

from dpstats._backends.cpu.compiled import hot


def permutation(random: np.random.Generator, count: int) -> np.ndarray:
    """A random order of `range(count)`, for a count below 2³²."""
    order, words = np.empty(count, np.uint32), count // 2 + count // 64 + 8
    # Which draws are rejected says nothing of the others' values, so starting again leaves no bias.
    while not _fisher_yates(random.bit_generator.random_raw(words).view(np.uint32), order):
        words *= 2
    return order


@hot
def _fisher_yates(draws: np.ndarray, order: np.ndarray) -> bool:
    """False if the draws run out. A draw times a bound, over 2³², is uniform after Lemire's rejection."""
    placed = np.uint64(0)
    for draw in draws:
        if placed == len(order):
            break
        bound = placed + np.uint64(1)
        product = np.uint64(draw) * bound
        low, place = product & np.uint64(2**32 - 1), product >> np.uint64(32)
        if low >= bound or low >= np.uint64(2**32) % bound:
            order[placed] = order[place]
            order[place] = placed
            placed = bound
    return bool(placed == len(order))
