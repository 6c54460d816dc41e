"""Exactly uniform permutations. NumPy's own take several times as long, which is a quarter of some tests."""

import numpy as np

from dpstats._backends.cpu.compiled import compiled, hot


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


class RowShuffler:
    """Shuffles of many short rows. They are those of `random.permuted`, draw for draw, but quicker."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random, self._draws = random, np.empty(0, np.uint32)

    def shuffle(self, rows: np.ndarray, places: np.ndarray) -> None:
        """Shuffle the entries at those `places` within each of the C-contiguous `rows`."""
        places = places.astype(np.uint32)
        while len(places) > 1:
            done, used = _shuffle_rows(self._draws, rows, places)
            rows, self._draws = rows[done:], self._draws[used:]
            if not len(rows):
                return
            fresh = self._random.bit_generator.random_raw(3 * len(rows) * len(places) // 4 + 8)
            self._draws = np.concatenate([self._draws, fresh.view(np.uint32)])


@compiled
def _shuffle_rows(draws: np.ndarray, rows: np.ndarray, places: np.ndarray) -> tuple[int, int]:
    """Fisher-Yates, for as many whole rows as the draws last. It returns those rows and the draws they took.

    A draw is cut to the bits of its bound, and rejected if it is above it. Whether it is cannot be predicted,
    so a rejected one is written like any other, and then overwritten.
    """
    partners, used, one = np.empty(len(places), np.uint32), np.uint64(0), np.uint64(1)
    widest = one
    while widest < len(places) - 1:
        widest += widest + one
    for row in range(len(rows)):
        last, mask, at = np.uint64(len(places) - 1), widest, used
        while mask:
            while last > mask >> one:
                if at == len(draws):
                    return row, int(used)
                partners[last] = partner = draws[at] & mask
                last, at = last - np.uint64(partner <= last), at + one
            mask >>= one
        values, used = rows[row], at
        for step in range(len(places) - 1, 0, -1):
            here, there = places[np.uint64(step)], places[partners[np.uint64(step)]]
            values[here], values[there] = values[there], values[here]
    return len(rows), int(used)
