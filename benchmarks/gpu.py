"""The GPU against its targets, which are for one H100 or H200. It exits with status 1 if it misses one.

python -m benchmarks.gpu [GROUP ...] [--fraction 0.1]
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
import pyarrow as pa

import dpstats
from benchmarks.baselines import keops_sum, seconds
from dpstats import nonprivate
from dpstats._backends import load_backend

COLUMNS = 10
# A pair's difference and fused square in each column; then its rate, rounding, polynomial and sum.
OPERATIONS = 3 * COLUMNS + 1 + 3 + 20 + 2
RANDOM = np.random.default_rng(0)


def report(job, value, least=None, most=None):
    target = "" if least is most is None else f"at least {least:g}" if least else f"at most {most:g}"
    met = (least is None or value >= least) and (most is None or value <= most)
    print(f"{job:<64}{value:10.3g}  {target}{'' if met else '  MISSED'}", flush=True)
    return met


def vector_rate():
    """The card's float64 operations a second, outside its tensor cores, at its highest clock."""
    from numba import cuda

    card = cuda.get_current_device()
    lanes = 128 // card.SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO
    return card.MULTIPROCESSOR_COUNT * lanes * 2 * card.CLOCK_RATE * 1e3


def whole_test(test, x, y):
    """The best of two private tests, from the arrays to the decision."""
    return seconds(partial(test, x, y, epsilon=1, method="exact", device="gpu"), 2)


def agreement(fraction):
    rows = int(10_000 * fraction)
    x, y = RANDOM.normal(size=(2, rows, COLUMNS))
    y[:, 0] += 0.1 * x[:, 0]
    few = slice(rows // 10)

    def table(values, first):
        gaps, wards = RANDOM.random(rows) < 0.1, RANDOM.choice(["north", "south", "east"], rows)
        people = first + RANDOM.integers(rows // 2, size=rows)
        return pa.table({"age": pa.array(values[:, 0], mask=gaps), "ward": wards, "id": people})

    people, features = (table(x, 0), table(y, rows)), {"method": "features"}
    mmd, hsic, groups = nonprivate.mmd_statistics, nonprivate.hsic_statistics, nonprivate.groups_statistics
    cases = {
        "MMD": (mmd, (x, y), {}),
        "MMD, laplace, adaptive": (mmd, (x, y), {"kernel": "laplace", "bandwidth": "adaptive"}),
        "MMD, imq, paired": (mmd, (x, y), {"kernel": "imq", "paired": True}),
        "MMD, 100 columns": (mmd, (x.reshape(-1, 100), y.reshape(-1, 100)), {}),
        "MMD, uniform": (mmd, (x[few], y[few]), {"permutations": "uniform"}),
        "MMD, by column": (mmd, (x[:, :3], y[:, :3]), {"per_column": True}),
        "MMD, given": (mmd, (x, y), {"given": {1: [-1, 0, 1]}}),
        "MMD, people, categories and gaps": (mmd, people, {"unit": "id", "rows_per_unit": 3}),
        "Groups": (groups, ([x[few], x[few.stop :], y],), {}),
        "HSIC": (hsic, (x, y), {}),
        "HSIC, categories and gaps, adaptive": (hsic, (people[0].drop("id"), y), {"bandwidth": "adaptive"}),
        "HSIC, uniform": (hsic, (x[few], y[few]), {"permutations": "uniform"}),
        "MMD, features": (mmd, (x, y), features),
        "MMD, features, people": (mmd, people, {**features, "unit": "id", "rows_per_unit": 3}),
        "HSIC, features": (hsic, (x, y), features),
    }
    for name, (statistics, samples, options) in cases.items():
        run = partial(statistics, *samples, seed=1, **{"method": "exact", **options})
        yield report(f"{name}: largest gap from the CPU", np.abs(run(device="gpu") - run()).max(), most=1e-9)


def mmd(fraction):
    rows = int(1_000_000 * fraction)
    x, y = RANDOM.normal(size=(2, rows, COLUMNS))
    taken, job = whole_test(dpstats.mmd_test, x, y), f"Exact MMD, {rows:,} + {rows:,}"
    yield report(f"{job}: seconds", taken, most=15)
    share = OPERATIONS * (2 * rows) ** 2 / 2 / taken / vector_rate()
    yield report(f"{job}: share of the vector rate", share, least=0.5)
    yield report(f"{job}: ours / one PyKeOps sum", taken / keops_sum(np.vstack([x, y]), "GPU", 1), most=1)


def hsic(fraction):
    rows = int(200_000 * fraction)
    x, y = RANDOM.normal(size=(2, rows, COLUMNS))
    yield report(f"Exact HSIC, {rows:,}: seconds", whole_test(dpstats.hsic_test, x, y), most=10)


def main():
    groups = {group.__name__: group for group in (agreement, hsic, mmd)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(groups))
    parser.add_argument("--fraction", type=float, default=1.0, help="of the rows; the targets are for 1")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"there is no group {min(unknown)}")
    started = time.perf_counter()
    if fault := load_backend("gpu").fault():
        sys.exit(f"Nothing was measured: {fault}.")
    report("Compiling and the self-check, once a process: seconds", time.perf_counter() - started)
    met = [one for name in arguments.groups or groups for one in groups[name](arguments.fraction)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
