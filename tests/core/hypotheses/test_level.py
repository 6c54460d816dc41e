"""False alarms and power, in simulation. Each bound fails by chance less than once in a million."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")

QUICK = {"epsilon": 1000.0, "alpha": 0.25, "n_permutations": 11, "engine": dpstats.ThreadEngine(1)}


def assert_rate(decisions, chance, exactly=True):
    test = stats.binomtest(sum(decisions), len(decisions), chance, "two-sided" if exactly else "greater")
    assert test.pvalue > 1e-6, f"{test.statistic:.3f} of {len(decisions)}"


def sorted_samples(test, random, n, effect=0.0):
    x, y = random.normal(size=(2, n))
    if test == "mmd":
        return np.sort(x), np.sort(y + effect)
    order = np.argsort(x)
    return x[order], (y + effect * x)[order]


@pytest.mark.parametrize(
    ("test", "n", "options"),
    [
        ("mmd", 390, {}),
        ("mmd", 390, {"epsilon": 0.5, "renyi_order": 2}),
        ("mmd", 390, {"method": "features", "n_features": 16}),
        ("mmd", 30, {"permutations": "uniform"}),
        ("mmd", 100, {"scale": "private"}),
        ("hsic", 100, {"permutations": "subgroup"}),
        ("hsic", 100, {"permutations": "subgroup", "method": "features", "n_features": 8}),
        ("hsic", 30, {"permutations": "uniform", "epsilon": 1.0}),
        ("hsic", 60, {"scale": "private"}),
    ],
)
def test_the_level_is_exact_on_rows_sorted_by_value(test, n, options):
    random, run = np.random.default_rng(0), getattr(dpstats, f"{test}_test")
    assert_rate([run(*sorted_samples(test, random, n), **QUICK | options).reject for _ in range(300)], 0.25)


def test_the_level_holds_where_both_sides_of_a_table_are_sorted_within_ties():
    """Sorted by x and then by y, neighbouring rows agree in both: shifts of the stored order would reject."""
    random, decisions = np.random.default_rng(0), []
    for _ in range(300):
        x, y = random.integers(4, size=100), random.normal(size=100)
        order = np.lexsort((y, x))
        decisions.append(dpstats.hsic_test(x[order], y[order], permutations="subgroup", **QUICK).reject)
    assert_rate(decisions, 0.25)


@pytest.mark.parametrize(("test", "n", "effect"), [("mmd", 390, 0.13), ("hsic", 100, 0.27)])
def test_sorted_rows_have_the_power_of_shuffled_ones(test, n, effect):
    random, run, hits = np.random.default_rng(0), getattr(dpstats, f"{test}_test"), np.zeros(2, int)
    for _ in range(200):
        x, y = sorted_samples(test, random, n, effect)
        order = random.permutation(n)
        hits += [
            run(*pair, permutations="subgroup", **QUICK).reject for pair in ((x, y), (x[order], y[order]))
        ]
    assert hits.min() > 85
    assert stats.fisher_exact([hits, 200 - hits]).pvalue > 1e-6


@pytest.mark.parametrize("test", ["mmd", "hsic"])
def test_grids_and_columns_together_hold_the_level(test):
    random, run = np.random.default_rng(0), getattr(dpstats, f"{test}_test")
    options = QUICK | {"bandwidth": [2, 0.3], "per_column": True, "n_permutations": 23}
    assert_rate(
        [run(*random.normal(size=(2, 20, 3)), **options).reject for _ in range(200)], 0.25, exactly=False
    )


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize("epsilon", [1.0, 1e9])
def test_identical_rows_reject_no_more_than_alpha(test, epsilon):
    rows, run = np.full((30, 2), 7.3), getattr(dpstats, f"{test}_test")
    assert_rate(
        [run(rows, rows, **QUICK | {"epsilon": epsilon}).reject for _ in range(150)], 0.25, exactly=False
    )


def test_rounding_cannot_favour_the_observed_statistic():
    """So wide a bandwidth leaves T₀ nothing but rounding error, which differs for its sorted weights."""
    x, options = np.full(1078, 0.5), QUICK | {"bounds": (0, 1), "bandwidth": 1e7, "epsilon": 1e6}
    assert not any(dpstats.mmd_test(x[:size], x, **options).reject for size in range(1001, 1013))


def test_people_hold_the_level_where_their_rows_do_not():
    random, by_row, by_person, averaged = np.random.default_rng(0), [], [], []
    for _ in range(150):
        people = np.repeat(np.arange(24), 8)
        rows = pd.DataFrame(
            {"id": people, "value": random.normal(size=24)[people] + random.normal(0, 0.2, 192)}
        )
        x, y = rows[:96], rows[96:]
        by_row.append(dpstats.mmd_test(x[["value"]], y[["value"]], scale=1, **QUICK).reject)
        by_person.append(dpstats.mmd_test(x, y, unit="id", **QUICK).reject)
        averaged.append(dpstats.mmd_test(x, y, unit="id", rows_per_unit=4, scale=1, **QUICK).reject)
    assert np.mean(by_row) > 0.7
    assert_rate(by_person, 0.25)
    assert_rate(averaged, 0.25)


@pytest.mark.parametrize("kind", ["two_sample", "independence"])
def test_a_users_statistic_holds_the_level_even_if_it_reads_the_order(kind):
    random = np.random.default_rng(0)
    options = {"statistic": lambda x, y: float(x[0] < y[-1]), "sensitivity": 1, "kind": kind, "epsilon": 50}
    samples = (np.sort(random.normal(size=(2, 30))) for _ in range(300))
    decisions = [
        dpstats.permutation_test(*pair, alpha=0.25, n_permutations=11, **options).reject for pair in samples
    ]
    assert_rate(decisions, 0.25)
