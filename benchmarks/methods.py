"""What `method="auto"` and `per_column` cost in time and in power. Run the timings on an idle machine.

python -m benchmarks.methods [mmd | hsic | million | grid | per_column ...] [--most-rows N]
python -m benchmarks.methods power five_columns grid_power compress [--runs N] [--case N]
"""

import argparse
import time
import warnings
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import dpstats
from benchmarks.baselines import compress_then_test, seconds
from benchmarks.power import estimate, papers_samples
from benchmarks.speed import report
from dpstats._data.sample import Sample
from dpstats._execution.rows import ArrayRows, Shape
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.kernel.power.designs import MODELS
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._power.search import least_enough, within_a_thousandth

RANDOM = np.random.default_rng(0)
ROWS = (10_000, 20_000, 20_002, 30_000, 50_000, 100_000, 200_000, 201_000, 10**6, 3 * 10**6, 10**7)
PERMUTATIONS = 499  # In the studies of power.


def samples(test, rows, columns):
    """MMD's rows are those of both samples together."""
    return [RANDOM.random((rows // 2 if test == "mmd" else rows, count)) for count in columns]


def shaped(test, rows, columns, **options):
    shapes = [Sample(Shape(rows // 2 if test == "mmd" else rows, count)) for count in columns]
    return parse_test(test, {"epsilon": 1, "scale": 1, **options}), shapes


def planned(*job, **options):
    procedure, shapes = shaped(*job, **options)
    return procedure.plan(shapes, dpstats.ThreadEngine())


def statistic_of(*job, **options):
    procedure, shapes = shaped(*job, **options)
    return procedure.prepare(shapes)[1]


def greatest_fall(times):
    """The two times, with fewer rows and with more, whose ratio is the largest."""
    pairs = ((fewer, more) for at, fewer in enumerate(times) for more in times[at + 1 :])
    return max(pairs, key=lambda pair: pair[0] / pair[1])


def sweep(test, columns, most_rows):
    run, times = partial(getattr(dpstats, f"{test}_test"), epsilon=1, scale=1), {}
    for method in ("exact", "features"):
        run(*samples(test, 4000, columns), method=method, n_permutations=19)
    for rows in (rows for rows in ROWS if rows <= most_rows):
        plan = planned(test, rows, columns)
        times[rows] = seconds(partial(run, *samples(test, rows, columns)), 3 if plan.seconds < 1 else 1)
        print(
            f"  {rows:>10,} rows: {times[rows]:7.2f} s (plan {plan.seconds:.2f}), {plan.method}",
            *plan.n_features,
        )
    report(f"{test.upper()}, {columns} columns: fewer rows / more", *greatest_fall([*times.values()]), most=2)
    return times


def mmd(arguments):
    times = sweep("mmd", (10, 10), arguments.most_rows)
    if 200_000 in times:
        exact = partial(
            dpstats.mmd_test, *samples("mmd", 200_000, (10, 10)), epsilon=1, scale=1, method="exact"
        )
        report("MMD, 200,000 rows: exact / auto", seconds(exact, 1), times[200_000], 8)


def hsic(arguments):
    """With several columns a side one test takes minutes, so those are judged by their plans."""
    sweep("hsic", (1, 1), arguments.most_rows)
    for columns in ((10, 1), (5, 5), (10, 10)):
        times = [planned("hsic", int(rows), columns).seconds for rows in np.geomspace(10**4, 10**7, 60)]
        report(f"HSIC, {columns} columns, as planned: fewer rows / more", *greatest_fall(times), most=2)


def million(_):
    """The target is a third of 120 core-seconds. The exact test of a part, scaled up, gauges the machine."""
    x, y = samples("hsic", 10**6, (10, 1))
    run, times = partial(dpstats.hsic_test, epsilon=1, scale=1), []
    for rows, method in ((4000, "exact"), (4000, "features"), (50_000, "exact"), (10**6, "auto")):
        started = time.process_time()
        run(x[:rows], y[:rows], method=method)
        times.append(time.process_time() - started)
    report("HSIC, a million pairs of 10 + 1 columns: 120 / core-seconds", 120, times[-1], 3)
    report("The same: exact, scaled up from 50,000 / auto", 400 * times[-2], times[-1])


def grid(_):
    warnings.filterwarnings("ignore", "At this size")
    run = partial(dpstats.mmd_test, epsilon=1, scale=1, bandwidth="adaptive")
    fewer, more = (seconds(partial(run, *samples("mmd", rows, (5, 5)))) for rows in (400_000, 1_600_000))
    report("Adaptive MMD, five columns: 1.6 million rows / 400,000", more, fewer, most=5)


def per_column(_):
    """What tasks read is counted at the input and at the scratch."""
    from dpstats._execution import local_scratch

    read, times = [0], []

    def counted(kind):
        def counting(rows, start, stop, original=kind.read):
            values = original(rows, start, stop)
            read[0] += values.nbytes
            return values

        return mock.patch.object(kind, "read", counting)

    for columns in (30, 300):
        x, y = RANDOM.normal(size=(2, 50_000, columns))
        run = partial(dpstats.mmd_test, x, y, epsilon=1, scale=1, per_column=True)
        with counted(ArrayRows), counted(local_scratch._InMemory), counted(local_scratch._InFile):
            read[0] = 0
            run()
        times.append(seconds(run, 2))
    report("per_column, 100,000 rows: 300 columns / 30", times[1], times[0], most=12)
    report("per_column, 300 columns: GB read / GB of data", read[0] / 1e9, 2 * x.nbytes / 1e9, most=2)


def chance(test, x, y, noise, **options):
    """Of rejecting these very samples, over those draws of the noise."""
    procedure = parse_test(test, {"n_permutations": PERMUTATIONS, "scale": 1, **options})
    with procedure.measured((x, y)) as summary:
        bound = summary.tested.sensitivity
        noisy = bound.cautious(summary.tested.values) / bound.decision[:, None]
    noisy = noisy + noise[:, None] * 2 / options["epsilon"]
    ranks = 1 + (noisy[..., 1:] >= noisy[..., :1]).sum(axis=2)
    return np.mean(ranks.min(axis=1) <= procedure.options.level.ranks(PERMUTATIONS, ranks.shape[1]))


def compare(title, test, draw, runs, epsilon, layouts, most=None, **options):
    found = []
    for _ in range(runs):
        noise = RANDOM.laplace(size=(200, PERMUTATIONS + 1))
        of = partial(chance, test, *draw(), noise, epsilon=epsilon, **options)
        exact = of(method="exact")
        with mock.patch.object(KernelStatistic, "layouts", layouts):
            found.append((exact, of(method="features")))
    exact, features = np.transpose(found)
    target = f"  at most {most}{'  MISSED' * int(np.mean(exact - features) > most)}" if most else ""
    print(
        f"{title}, {runs} runs: exact {estimate(exact)}, features {estimate(features)}, loss "
        f"{estimate(exact - features)}{target}",
        flush=True,
    )


POWER_CASES = (
    ("mmd", 200_000, (10, 10), 1),
    ("mmd", 200_000, (10, 10), 0.05),
    ("mmd", 10**7, (10, 10), 1),
    ("hsic", 100_000, (1, 1), 1),
    ("hsic", 10**6, (10, 1), 1),
    ("hsic", 10**6, (5, 5), 1),
)


def power(arguments):
    """One normal column shifts, or depends on one, by as much as gives a power of about 0.65.

    The exact test of so many rows is too slow to repeat. But power depends on n and ε through nε² alone, so
    2,048 rows stand in for them, with a larger ε and the features that `auto` takes for the real size.
    """
    cases = POWER_CASES if arguments.case is None else [POWER_CASES[arguments.case]]
    for test, rows, columns, epsilon in cases:
        layouts = statistic_of(test, rows, columns, epsilon=epsilon).layouts
        scaled = epsilon * (rows / 2048) ** 0.5
        exact = statistic_of(test, 2048, columns, epsilon=scaled, method="exact")
        model = replace(MODELS[type(exact)].of(exact), shifted_columns=1)
        effect = least_enough(lambda size, m=model: m.power(size) >= 0.65, 1e-3, 10, within_a_thousandth)

        def draw(test=test, columns=columns, effect=effect, n=exact.n):
            x, y = (RANDOM.normal(size=(n, count)) for count in columns)
            y[:, 0] = (
                y[:, 0] + effect if test == "mmd" else (y[:, 0] + effect * x[:, 0]) / np.hypot(1, effect)
            )
            return x, y

        title = f"{test.upper()} as of {rows:,} rows, {columns} columns, ε = {epsilon}"
        compare(title, test, draw, arguments.runs, scaled, layouts, 0.03)


def five_columns(arguments):
    """The paper's perturbed uniforms, with `method="features"` and its default number of them."""
    epsilon = 3000**0.5 / 10
    layouts = statistic_of("hsic", 3000, (5, 5), epsilon=epsilon, method="features").layouts
    draw = partial(papers_samples, "hsic", 3000, 0.3, 1, 5)
    compare("HSIC of 3,000 pairs, five columns a side", "hsic", draw, arguments.runs, epsilon, layouts, 0.08)


def shifted(columns, rows, shift):
    x, y = RANDOM.normal(size=(2, rows, columns))
    y[:, 0] += shift
    return x, y


def clustered(columns, rows, members):
    """Some rows of y lie close together, which only a narrow bandwidth sees."""
    x, y = RANDOM.normal(size=(2, rows, columns))
    y[:members] = RANDOM.normal(size=columns) + y[:members] / 100
    return x, y


GRID_CASES = ((5, shifted, 0.165), (5, clustered, 8), (10, shifted, 0.19), (10, clustered, 7))


def grid_power(arguments):
    """`bandwidth="adaptive"` on 2 million rows, with the stand-in of `power`."""
    for columns, kind, effect in GRID_CASES:
        layouts = statistic_of("mmd", 2 * 10**6, (columns, columns), bandwidth="adaptive").layouts
        title, draw = (
            f"Adaptive MMD, {columns} columns, {kind.__name__}",
            partial(kind, columns, 1024, effect),
        )
        compare(title, "mmd", draw, arguments.runs, (10**6 / 1024) ** 0.5, layouts, bandwidth="adaptive")


def compress(arguments):
    """The power of Compress Then Test at each level of compression, on the same samples as ours at ε = 1."""
    levels, found = (2, 3, 4), []
    for _ in range(arguments.runs):
        x, y = shifted(10, 16_384, 0.046)
        ours = chance("mmd", x, y, RANDOM.laplace(size=(200, PERMUTATIONS + 1)), epsilon=1)
        found.append([ours, *(compress_then_test(x, y, level).rejects for level in levels)])
    ours, *theirs = np.transpose(found)
    print(f"MMD of 16,384 + 16,384 rows, {arguments.runs} runs: ours {estimate(ours)}")
    for level, one in zip(levels, theirs, strict=True):
        print(f"  Compress Then Test, g = {level}: {estimate(one)}, less than ours by {estimate(ours - one)}")


if __name__ == "__main__":
    timings = mmd, hsic, million, grid, per_column
    parts = {part.__name__: part for part in (*timings, power, five_columns, grid_power, compress)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default: the timings"
    )
    parser.add_argument("--most-rows", type=int, default=ROWS[-1])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--case", type=int, choices=range(len(POWER_CASES)))
    given = parser.parse_args()
    for name in given.parts or [part.__name__ for part in timings]:
        parts[name](given)
