"""What dpstats is timed against. Unless it says otherwise, a function returns seconds and uses every core."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def seconds(call, repeats=1):
    """The best of some runs."""
    best = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - started)
    return best


def in_turns(first, second, repeats):
    """The best of each. Taking turns, they meet the same moods of a shared machine."""
    return tuple(np.min([(seconds(first), seconds(second)) for _ in range(repeats)], axis=0))


def _on_all_cores(function, items):
    with threadpool_limits(1), ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(function, items))


def _gram(rows):
    norms, gram = (rows**2).sum(axis=1), np.empty((len(rows), len(rows)))

    def fill(part):
        block = np.matmul(2 * rows[part], rows.T, out=gram[part])
        block -= norms[part, None]
        block -= norms
        block /= rows.shape[1]
        np.exp(block, out=block)

    step = -(-len(rows) // CORES)
    _on_all_cores(fill, [slice(start, start + step) for start in range(0, len(rows), step)])
    return gram


def dense_mmd(x, y, permutations):
    """The full Gram matrix, and one product with all the weight vectors."""

    def run():
        observed = np.append(np.full(len(x), 1 / len(x)), np.full(len(y), -1 / len(y)))
        weights = np.random.default_rng(0).permuted(np.tile(observed, (permutations + 1, 1)), axis=1)
        return np.vecdot(weights @ _gram(np.vstack([x, y])), weights)

    return seconds(run)


def dense_hsic(x, y, permutations, timed=50):
    """Both Gram matrices, and L indexed once per permutation: `timed` of them, scaled up."""
    started = time.perf_counter()
    k, other = _gram(x), _gram(y)
    k = k - k.mean(axis=0) - k.mean(axis=1)[:, None] + k.mean()
    setup = time.perf_counter() - started
    orders = [np.random.default_rng(seed).permutation(len(x)) for seed in range(timed)]
    each = seconds(lambda: _on_all_cores(lambda order: np.vdot(k, other[np.ix_(order, order)]), orders))
    return setup + each * permutations / timed


def blocked_features(rows, features):
    """A float32 loop that only adds up that many random features."""
    frequencies = np.random.default_rng(0).normal(0, 0.45, (rows.shape[1], features // 2)).astype(np.float32)

    def add_up(part):
        total = np.zeros((2, features // 2))
        for start in range(0, len(part), 512):
            phases = part[start : start + 512].astype(np.float32) @ frequencies
            total += np.cos(phases).sum(axis=0), np.sin(phases).sum(axis=0)
        return total

    return seconds(lambda: _on_all_cores(add_up, np.array_split(rows, CORES)), 3)


def keops_sum(rows, backend="CPU", repeats=2):
    """One float64 sum of the Gaussian kernel over all pairs."""
    import pykeops
    from pykeops.numpy import LazyTensor

    pykeops.set_verbose(False)

    def run(points):
        squared = ((LazyTensor(points[:, None]) - LazyTensor(points[None])) ** 2).sum(-1)
        return (-squared / points.shape[1]).exp().sum(1, backend=backend).sum()

    run(rows[:100])
    return seconds(lambda: run(rows), repeats)


def hyppo_test(test, x, y, permutations, timed=20):
    """Its set-up, plus `timed` permutations scaled up."""
    from hyppo.independence import Hsic
    from hyppo.ksample import MMD

    def run(first, second, count):
        peer = (MMD if test == "mmd" else Hsic)(compute_kernel="rbf", gamma=1 / x.shape[1])
        return peer.test(first, second, reps=count, workers=CORES, auto=False)

    few, more = in_turns(lambda: run(x, y, CORES), lambda: run(x, y, CORES + timed), 2)
    return few + (more - few) / timed * (permutations - CORES)


def compress_then_test(x, y, level):
    """The result of goodpoints' test with our kernel. It can use only one core."""
    from goodpoints.ctt import ctt

    return ctt(x, y, level, B=499, lam=x.shape[1] ** 0.5)
