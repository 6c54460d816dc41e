"""Power and false alarms in simulation, behind the figures in the docs.

python -m benchmarks.power subgroups|adaptive [--runs N]
python -m benchmarks.power tables|defaults|people --data FOLDER [--runs N]
python -m benchmarks.power margin --data FOLDER [--runs N]

FOLDER holds parkinsons_updrs.data, adult.data and student-por.csv from the UCI repository. For `margin`
it holds published_power.csv: the authors' rates, in the form that `dpstats reproduce --published` takes.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import dpstats
from dpstats._hypotheses import parse_test
from dpstats_jobs._reproduce.panels import all_panels
from dpstats_jobs._reproduce.sampling import draw_uniform

RANDOM = np.random.default_rng(0)


def bump(values, bumps):
    """The paper's perturbation of the uniform density: a smooth rise and then a dip, `bumps` times."""
    place = 4 * (values * bumps % 1)
    with np.errstate(divide="ignore"):
        return np.where(place < 2, 1, -1) * np.exp(1 - 1 / (1 - (place % 2 - 1) ** 2))


def papers_samples(test, n, amplitude, bumps=1, columns=1):
    candidates = RANDOM.random((3 * n, 1 if test == "mmd" else 2))
    kept = candidates[2 * RANDOM.random(3 * n) < 1 + amplitude * bump(candidates, bumps).prod(axis=1)][:n]
    x, y = RANDOM.random((2, n, columns))
    y[:, 0] = kept[:, 0]
    if test == "hsic":
        x[:, 0] = kept[:, 1]
    return 4 * x, 4 * y


def chance(test, x, y, **options):
    """The chance of rejecting these very samples, averaged over the noise. That saves many runs."""
    engine, procedure = options.pop("engine", None), parse_test(test, {"scale": 1, **options})
    parsed = procedure.options
    with procedure.measured((x, y), engine) as summary:
        sensitivity = summary.tested.sensitivity
        values = sensitivity.cautious(summary.tested.values) / sensitivity.decision[:, None]
    scale = 2 / float(summary.tested.statistic.split.decision.xi)
    noisy = values + RANDOM.laplace(0, scale, (200, 1, values.shape[1]))
    ranks = 1 + (noisy[:, :, 1:] >= noisy[:, :, :1]).sum(axis=2)
    return (ranks <= parsed.level.ranks(values.shape[1] - 1, len(values))).any(axis=1).mean()


def estimate(values):
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"


def compare(title, test, draw, runs, option, choices, **options):
    found = np.array(
        [[chance(test, *pair, **options, **{option: c}) for c in choices] for pair in map(draw, range(runs))]
    )
    each = ", ".join(f"{choice} {estimate(column)}" for choice, column in zip(choices, found.T, strict=True))
    print(f"{title}, {runs} runs: {each}; paired loss {estimate(found[:, 0] - found[:, 1])}", flush=True)


def subgroups(runs, _):
    """MMD's paired loss varies more, so it gets ten times the runs."""
    for test, amplitude, times in (("mmd", 0.1, 10), ("hsic", 0.15, 1)):
        draw = lambda _: papers_samples(test, 3000, amplitude)  # noqa: B023, E731
        compare(test, test, draw, times * runs, "permutations", ("uniform", "subgroup"), epsilon=1)


def adaptive(runs, _):
    for bumps, epsilon in ((1, 0.1), (6, 1)):
        draw = lambda _: papers_samples("mmd", 3000, 0.2, bumps)  # noqa: B023, E731
        compare(
            f"{bumps} bump(s), ε = {epsilon}",
            "mmd",
            draw,
            runs,
            "bandwidth",
            (None, "adaptive"),
            epsilon=epsilon,
        )


def margin(runs, folder):
    """The paper's two high-privacy panels. Each sample is measured once, for every ε and for both noises."""
    from matplotlib.figure import Figure

    table, figure = (
        pd.read_csv(folder / "published_power.csv"),
        Figure(figsize=(8, 3.1), layout="constrained"),
    )
    for test, axes in zip(("mmd", "hsic"), figure.subplots(1, 2, sharey=True), strict=True):
        panel = all_panels()[f"{test}_power_vary_privacy_high"]
        epsilons = [point.epsilon for point in panel.points]
        published = table[table.panel == panel.name].sort_values("epsilon").dp.to_numpy()
        count = runs if test == "mmd" else runs // 4
        ours, plain = np.moveaxis([chances(test, panel.points[0], epsilons) for _ in range(count)], 0, -1)
        for epsilon, own, before, theirs in zip(epsilons, ours, plain, published, strict=True):
            print(
                f"{test}, ε = {epsilon:.3g}: ours {estimate(own)}, with bins or shifts' noise "
                f"{estimate(before)}, published {theirs:.3f}"
            )
        axes.plot(epsilons, ours.mean(axis=1), "o-", label="dpstats")
        axes.plot(epsilons, plain.mean(axis=1), "o-", label='with the noise of "subgroup"')
        axes.plot(epsilons, published, "kx", label="published")
        axes.set(title=panel.name, xlabel="ε", ylabel="power")
    axes.legend(frameon=False)
    figure.savefig("docs/figures/less_noise.png", dpi=80)


def chances(test, point, epsilons):
    """Of a rejection, averaged over the noise: with the law's bound at each ε, and without."""
    options, found = {"scale": 1, "permutations": "uniform"}, []
    with parse_test(test, {"epsilon": 1, **options}).measured(draw_uniform(point, RANDOM)) as summary:
        tested = summary.tested
    for epsilon in epsilons:
        statistic = replace(
            tested.statistic, options=parse_test(test, {"epsilon": epsilon, **options}).options
        )
        for bound in (statistic.for_decision(tested.sensitivity), tested.sensitivity):
            (values,) = bound.cautious(tested.values)
            noisy = values + 2 * bound.decision / epsilon * RANDOM.laplace(size=(100, len(values)))
            found.append(np.mean(1 + (noisy[:, 1:] >= noisy[:, :1]).sum(axis=1) <= 100))
    return np.reshape(found, (-1, 2)).T


def real_splits(folder):
    """Each table's columns, and the label that splits it."""
    voice = pd.read_csv(folder / "parkinsons_updrs.data")
    adult = pd.read_csv(folder / "adult.data", header=None, skipinitialspace=True, na_values="?")
    student = pd.read_csv(folder / "student-por.csv", sep=";")
    return {
        "Parkinson's": (voice.iloc[:, -16:], (voice.total_UPDRS > 30).to_numpy()),
        "adult": (adult.iloc[:, :-1], (adult[14] == ">50K").to_numpy()),
        "student": (student.drop(columns="school"), (student.school == "GP").to_numpy()),
    }


def rate(runs, draw, **options):
    return f"{sum(dpstats.mmd_test(*draw(), epsilon=1, **options).reject for _ in range(runs))}/{runs}"


def tables(runs, folder):
    """Whole tests with default options. The false alarms of adult use 4,000 of its rows at a time."""
    for name, (frame, label) in real_splits(folder).items():
        numbers = frame.select_dtypes("number").columns

        def split(distort=False, frame=frame, label=label, numbers=numbers):
            if distort:
                frame, (a, b, c) = frame.copy(), RANDOM.choice(numbers, 3, replace=False)
                frame[a], frame[b], frame[c] = frame[a] * 1e6, frame[b] * 1e-6, frame[c] + 1e9
            return frame[label], frame[~label]

        def halves(frame=frame):
            some = frame.sample(
                min(len(frame), 4000 if len(frame) > 10_000 else len(frame)), random_state=RANDOM
            )
            return some[: len(some) // 2], some[len(some) // 2 :]

        few = runs // 4 if name == "adult" else runs
        found = (
            rate(few, split),
            rate(few, lambda split=split: split(True)),
            rate(4 * runs, halves, n_permutations=199),
        )
        print(
            "{}: power {}, with three columns distorted {}, random halves {}".format(name, *found), flush=True
        )


def defaults(runs, folder):
    """The candidates, on samples small enough to tell them apart."""
    choices = [{"scale_share": share} for share in (0.1, 0.25, 0.5)]
    choices += [{"bandwidth": "adaptive"}, {"kernel": "laplace"}, {"per_column": True}]
    print(choices)
    for (name, (frame, label)), rows in zip(real_splits(folder).items(), (1200, 500, 649), strict=True):
        found = []
        for _ in range(runs):
            some = RANDOM.choice(len(frame), rows, replace=False)
            x, y = frame.iloc[some][label[some]], frame.iloc[some][~label[some]]
            found.append([chance("mmd", x, y, epsilon=1, **choice) for choice in choices])
        print(
            f"{name}, {rows} rows, {runs} runs:", " | ".join(map(estimate, np.transpose(found))), flush=True
        )


def people(runs, folder):
    voice = pd.read_csv(folder / "parkinsons_updrs.data").iloc[:, [0, *range(6, 22)]]

    def halves(first_column):
        chosen = voice["subject#"].isin(RANDOM.choice(np.arange(1, 43), 21, replace=False))
        return voice[chosen].iloc[:, first_column:], voice[~chosen].iloc[:, first_column:]

    print("Random halves of the people, by row:", rate(runs, lambda: halves(1), n_permutations=199))
    print("By person:", rate(10 * runs, lambda: halves(0), unit="subject#", n_permutations=199))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (subgroups, adaptive, margin, tables, defaults, people)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    if arguments.data is None and arguments.study not in ("subgroups", "adaptive"):
        parser.error(f"{arguments.study} reads its tables from a folder. Name it with --data.")
    warnings.simplefilter("ignore", dpstats.AssumptionWarning)
    studies[arguments.study](arguments.runs, arguments.data)
