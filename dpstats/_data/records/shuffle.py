"""Exactly uniform permutations. NumPy's own take several times as long, which is a quarter of some tests."""

from collections.abc import Callable

import numpy as np

from dpstats._backends.cpu.compiled import compiled, hot, inlined

# From draws, rows and items, it fills as many whole rows as the draws last. It counts those, and their draws.
_Loop = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[int, int]]


def permutation(random: np.random.Generator, count: int) -> np.ndarray:
    """A random order of `range(count)`, for a count below 2³²."""
    order, words = np.empty(count, np.uint32), count // 2 + count // 64 + 8
    # Which draws are rejected says nothing of the others' values, so starting again leaves no bias.
    while not _fisher_yates(random.bit_generator.random_raw(words).view(np.uint32), order):
        words *= 2
    return order


@inlined
def _below(bound: np.uint64, draw: np.uint32) -> tuple[np.uint64, bool]:
    """A draw times a bound, over 2³², and whether to keep it. Those kept are uniform (Lemire's method)."""
    product = np.uint64(draw) * bound
    low = product & np.uint64(2**32 - 1)
    return product >> np.uint64(32), bool(low >= bound or low >= np.uint64(2**32) % bound)


@hot
def _fisher_yates(draws: np.ndarray, order: np.ndarray) -> bool:
    """False if the draws run out."""
    placed = np.uint64(0)
    for draw in draws:
        if placed == len(order):
            break
        place, kept = _below(placed + np.uint64(1), draw)
        if kept:
            order[placed] = order[place]
            order[place] = placed
            placed += np.uint64(1)
    return bool(placed == len(order))


class Shuffler:
    """Many short shuffles and subsets. They are what NumPy would draw from `random`, but quicker."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random, self._draws = random, np.empty(0, np.uint32)

    def shuffle(self, rows: np.ndarray, places: np.ndarray) -> None:
        """Shuffle the entries at those `places` within each of the C-contiguous `rows`."""
        if len(places) > 1:
            self._fill(_shuffle_rows, rows, places.astype(np.uint32), 1.4 * len(places))

    def subsets(self, items: np.ndarray, size: int, count: int) -> np.ndarray:
        """`count` independent rows, each a uniform choice of `size` of the `items`, but not of all."""
        chosen = np.empty((count, size), np.uint32)
        self._fill(_choose_rows, chosen, items.astype(np.uint32), size)
        return chosen

    def _fill(self, loop: _Loop, rows: np.ndarray, items: np.ndarray, draws_each: float) -> None:
        ran_out = False
        while len(rows):
            if len(self._draws) < (wanted := int(len(rows) * draws_each) + 16) or ran_out:
                fresh = self._random.bit_generator.random_raw(wanted // 2).view(np.uint32)
                self._draws = np.concatenate([self._draws, fresh]) if len(self._draws) else fresh
            done, used = loop(self._draws, rows, items)
            rows, self._draws, ran_out = rows[done:], self._draws[used:], True


@compiled
def _choose_rows(draws: np.ndarray, chosen: np.ndarray, items: np.ndarray) -> tuple[int, int]:
    """The first steps of a Fisher-Yates shuffle for each row. They are uniform from any starting order."""
    partners, used = np.empty(chosen.shape[1], np.uint32), 0
    for row in range(len(chosen)):
        step, at = np.uint64(0), used
        while step < len(partners):
            if at == len(draws):
                return row, used
            ahead, kept = _below(np.uint64(len(items)) - step, draws[np.uint64(at)])
            at += 1
            if kept:
                partners[step] = step + ahead
                step += np.uint64(1)
        used = at
        for place, other in enumerate(partners):
            items[place], items[other] = items[other], items[place]
            chosen[row, place] = items[place]
    return len(chosen), used


@compiled
def _shuffle_rows(draws: np.ndarray, rows: np.ndarray, places: np.ndarray) -> tuple[int, int]:
    """A Fisher-Yates shuffle of each row.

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
