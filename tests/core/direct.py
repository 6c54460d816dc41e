"""The statistics by their textbook formulas, and the permutations that a seed stands for."""

import itertools
from dataclasses import replace

import numpy as np

import dpstats
from dpstats._data.records.deal import Order
from dpstats._privacy.secret import Secret
from dpstats._statistics.flips import FlippedPairs
from dpstats._statistics.subgroups import Binning, Cycles, drawn_elements
from dpstats._statistics.uniform import draw_batch


class Cramped(dpstats.ThreadEngine):
    """Threads with tiles of at most `tile` rows and blocks of about `block` bytes."""

    def __init__(self, tile=4096, block=2**26, workers=1):
        super().__init__(workers)
        self._limits = {"tile_rows": tile, "memory": 16 * block}

    def resources(self):
        return replace(super().resources(), **self._limits)


def gram(rows, kernel="gaussian", bandwidth=None):
    rows = np.asarray(rows, np.longdouble).reshape(len(rows), -1)
    u, d = rows[:, None] - rows[None], rows.shape[1]
    if kernel == "laplace":
        return np.exp(-np.abs(u).sum(axis=2) / (bandwidth or d))
    t = (u**2).sum(axis=2) / (bandwidth**2 if bandwidth else d)
    return np.exp(-t) if kernel == "gaussian" else 1 / np.sqrt(1 + t)


def mmd(k, first):
    """`first` marks the rows of the first sample."""
    a, b = np.flatnonzero(first), np.flatnonzero(~first)
    return float(
        np.sqrt(max(k[np.ix_(a, a)].mean() + k[np.ix_(b, b)].mean() - 2 * k[np.ix_(a, b)].mean(), 0))
    )


def hsic(k, other, order):
    centred = k - k.mean(axis=0) - k.mean(axis=1)[:, None] + k.mean()
    return float(np.sqrt(max((centred * other[np.ix_(order, order)]).sum(), 0)) / len(k))


def secret_of(seed):
    return Secret(Secret.draw_key(seed))


def positions(side, count, seed):
    return Order(count, secret_of(seed), f"deal {side}").positions(0, count)


def _uniform(count, permutations, seed):
    drawn = itertools.chain.from_iterable(draw_batch(count, b, secret_of(seed)) for b in itertools.count())
    return list(itertools.islice(drawn, permutations + 1))


def mmd_labels(n, m, permutations, scheme, seed):
    """For each permutation, which of the stored rows are in the first sample."""
    dealt = np.concatenate([positions("x", n, seed), n + positions("y", m, seed)])
    if scheme == "uniform":
        return [(order < n)[dealt] for order in _uniform(n + m, permutations, seed)]
    binning = Binning.of(n, m, 128)
    return [
        row[binning.group(dealt)] > 0
        for row in np.vstack(list(binning.weights(permutations, secret_of(seed))))
    ]


def flipped(frequencies, element):
    """The places i XOR Ag of a block. The rows of A are the frequencies at the powers of two."""
    rows = [int(frequencies[1 << bit]) for bit in range(len(frequencies).bit_length() - 1)]
    offset = sum((row & element).bit_count() % 2 << at for at, row in enumerate(rows))
    return np.arange(len(frequencies)) ^ offset


def subgroup_orders(n, permutations, method, secret):
    """For each permutation, the dealt row of y that each dealt row of x meets."""
    if method == "exact":
        cycles = Cycles.of(n, permutations)
        grid = np.arange(cycles.moving).reshape(-1, cycles.length)
        return [
            np.append(np.roll(grid, -shift, axis=1), np.arange(cycles.moving, n))
            for shift in cycles.shifts(permutations, secret)
        ]
    flips, blocks = FlippedPairs.of(n, permutations), []
    for batch in range(flips.batches):
        frequencies = flips.map_of(batch, secret)
        blocks += [(first, frequencies) for first in range(*flips.pairs_of(batch))]
    return [
        np.concatenate([first + flipped(frequencies, int(element)) for first, frequencies in blocks])
        for element in drawn_elements(flips.order, permutations, secret)
    ]


def hsic_orders(n, permutations, scheme, seed, method="exact"):
    """For each permutation, the stored row of y that each stored row of x meets."""
    if scheme == "uniform":
        orders = _uniform(n, permutations, seed)
    else:
        orders = subgroup_orders(n, permutations, method, secret_of(seed))
    dealt = positions("x", n, seed)
    return [np.argsort(dealt)[order[dealt]] for order in orders]
