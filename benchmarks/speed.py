"""Speed and memory against their targets, as ratios measured in one run. Run it on an idle machine.

python -m benchmarks.speed [GROUP ...]
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np

import dpstats
import dpstats_jobs
import dpstats_pipeline
from benchmarks import baselines
from benchmarks.baselines import in_turns, seconds

PERMUTATIONS = 2000
COMPRESSION = 4  # The least level at which Compress Then Test has our power: `benchmarks.methods compress`.
RANDOM = np.random.default_rng(0)


def samples(rows, columns=10):
    return RANDOM.normal(size=(2, rows, columns))


def whole_test(test, x, y, **options):
    return partial(
        getattr(dpstats, f"{test}_test"),
        x,
        y,
        epsilon=1,
        n_permutations=PERMUTATIONS,
        **{"scale": 1} | options,
    )


def ours(test, x, y, repeats=5, **options):
    """The whole private test, noise included, once it is warm."""
    run = whole_test(test, x, y, **options)
    run()
    return seconds(run, repeats)


def report(job, top, bottom, least=None, most=None):
    ratio = top / bottom
    target = "" if least is most is None else f"at least {least:g}" if least else f"at most {most:g}"
    missed = (least and ratio < least) or (most and ratio > most)
    print(
        f"{job:<58}{top:9.3f} /{bottom:7.3f} ={ratio:9.2f}  {target}{'  MISSED' if missed else ''}",
        flush=True,
    )


def dense():
    # Ours go first: the machine stays busy for seconds after the baselines free their gigabytes.
    large, small = samples(10_000), samples(3000)
    mmd, uniform_mmd = ours("mmd", *large, 10), ours("mmd", *small, permutations="uniform")
    hsic, uniform_hsic = ours("hsic", *small, 10), ours("hsic", *small, permutations="uniform")
    slow = baselines.dense_hsic(*small, PERMUTATIONS)
    report("HSIC 3,000, auto: dense NumPy / ours", slow, hsic, 1200)
    report("HSIC 3,000, uniform: dense NumPy / ours", slow, uniform_hsic, 50)
    slow = min(baselines.dense_mmd(*small, PERMUTATIONS) for _ in range(2))
    report("MMD 3,000 + 3,000, uniform: dense NumPy / ours", slow, uniform_mmd, 3)
    slow = baselines.dense_mmd(*large, PERMUTATIONS)
    report("MMD 10,000 + 10,000, auto: dense NumPy / ours", slow, mmd, 100)


def peers():
    x, y = samples(10_000)
    mmd = ours("mmd", x, y, 10)
    report("MMD 10,000 + 10,000: one PyKeOps sum / ours", baselines.keops_sum(np.vstack([x, y])), mmd, 8)
    x, y = samples(1000)
    warnings.filterwarnings("ignore", "The number of replications")
    for test in ("mmd", "hsic"):
        report(
            f"{test.upper()} 1,000: hyppo, scaled up / ours",
            baselines.hyppo_test(test, x, y, PERMUTATIONS),
            ours(test, x, y),
        )


def compress():
    for rows, repeats in ((16_384, 5), (262_144, 1)):
        x, y = samples(rows)
        quick = ours("mmd", x, y, 10)
        for level, least in ((COMPRESSION - 1, None), (COMPRESSION, 20)):
            slow = seconds(partial(baselines.compress_then_test, x, y, level), repeats)
            report(f"MMD {rows:,} a side: Compress Then Test, g = {level} / ours", slow, quick, least)


def watched():
    for rows in (1000, 10_000, 100_000):
        x, y = samples(rows)

        def night(per_year, x=x, y=y):
            return lambda: dpstats.Watch(1).mmd_test(x, y, scale=1, alpha=per_year / 365)

        times = in_turns(night(0.001), night(0.1), 5)
        report(f"Watched MMD {rows:,} + {rows:,}: 0.001 a year / 0.1", *times, most=3)


def overheads():
    for test, rows, most in (("mmd", 10_000, 1.3), ("hsic", 20_000, 2.5)):
        x, y = samples(rows)
        statistics = getattr(dpstats.nonprivate, f"{test}_statistics")
        every, one = in_turns(*(partial(statistics, x, y, n_permutations=b) for b in (PERMUTATIONS, 0)), 6)
        report(f"{test.upper()} 20,000 rows: all permutations / one statistic", every, one, most=most)
    x, y = samples(10_000)
    report(
        "MMD 10,000 + 10,000: three bandwidths / one",
        *in_turns(whole_test("mmd", x, y, bandwidth="adaptive"), whole_test("mmd", x, y), 6),
        most=2,
    )


def designs():
    """Each against the plain test on the same rows, with exact tiles and then with features."""
    for method, rows, pairs in (("exact", 10_000, 10_000), ("features", 200_000, 50_000)):
        x, y = samples(rows)
        plain = whole_test("mmd", x, y, method=method)
        jobs = {"paired MMD": (whole_test("mmd", x, y, method=method, paired=True), plain)}
        for parts in (4, 100):
            groups = np.split(np.vstack([x, y]), parts)
            strata = [np.column_stack([one, np.arange(rows) % parts]) for one in (x, y)]
            options = {"method": method, "epsilon": 1, "scale": 1, "n_permutations": PERMUTATIONS}
            jobs[f"{parts} groups"] = partial(dpstats.groups_test, groups, **options), plain
            jobs[f"MMD, {parts} strata"] = whole_test("mmd", *strata, method=method, given=10), plain
            jobs[f"HSIC, {parts} strata"] = (
                whole_test("hsic", strata[0][:pairs], y[:pairs], method=method, given=10),
                whole_test("hsic", x[:pairs], y[:pairs], method=method),
            )
        for name, runs in jobs.items():
            size = pairs if "HSIC" in name else 2 * rows
            report(f"{name}, {size:,} rows, {method} / plain", *in_turns(*runs, 3), most=2)


def features():
    x, y = samples(1_000_000)
    slow = baselines.blocked_features(np.vstack([x, y]), 512)
    report(
        "MMD 2 million rows, 512 features: NumPy loop / ours",
        slow,
        ours("mmd", x, y, 3, method="features"),
        2,
    )


def wide():
    x, y = samples(2000, 10_000)
    square = RANDOM.normal(size=(3000, 3000))
    product, test = in_turns(lambda: square @ square, whole_test("mmd", x, y), 4)
    # Symmetry halves the work, so only the distinct pairs count.
    peak, reached = 2 * 3000**3 / product, 4000 * 4001 * 10_000 / test
    report("MMD 2,000 + 2,000 of 10,000 columns: GFLOP/s / BLAS's", reached / 1e9, peak / 1e9, 0.6)


def start_up():
    # As an install does. Under PYTHONDONTWRITEBYTECODE a checkout would compile its source on every run.
    for package in (dpstats, dpstats_jobs, dpstats_pipeline):
        compileall.compile_dir(package.__path__[0], quiet=1)

    def python(*words):
        return partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)

    report(
        "dpstats --help / import numpy",
        *in_turns(python("-m", "dpstats_jobs", "--help"), python("-c", "import numpy"), 8),
        most=3,
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{name}.npy" for name in "xy"]
        for path, values in zip(paths, samples(500), strict=True):
            np.save(path, values)
        command = python("-m", "dpstats_jobs", "mmd", *paths, "--epsilon", "1")
        threads = python("-m", "dpstats_jobs", "mmd", *paths, "--epsilon", "1", "--engine", "threads")
        libraries = "import numpy, numba, opendp.measurements, fsspec, psutil, threadpoolctl"
        title = "A second dpstats mmd on 1,000 rows"
        report(f"{title} / importing its libraries", *in_turns(command, python("-c", libraries), 8), most=1.5)
        report(f"{title} / --engine threads", *in_turns(command, threads, 8), most=1.2)


def memory():
    script = (
        "import dpstats, numpy; x, y = numpy.random.default_rng(0).normal(size=(2, {rows}, 10));"
        "dpstats.{test}_test(x, y, epsilon=1, n_permutations=2000, method='exact');"
        "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
    )
    for test, rows, name in (("mmd", 100_000, "MMD 100,000 + 100,000"), ("hsic", 50_000, "HSIC 50,000")):
        kilobytes = int(subprocess.check_output([sys.executable, "-c", script.format(test=test, rows=rows)]))
        report(f"Exact {name}: peak GiB / 1 GiB", kilobytes / 2**20, 1, most=1)


if __name__ == "__main__":
    groups = {
        group.__name__: group
        for group in (dense, peers, compress, watched, overheads, designs, features, wide, start_up, memory)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(groups)}; default: all")
    print(f"{baselines.CORES} cores, {PERMUTATIONS:,} permutations, ten columns. Times are in seconds.")
    for name in parser.parse_args().groups or groups:
        groups[name]()
