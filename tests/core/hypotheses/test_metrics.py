"""`ipm_test`. Each statistical test has a false-alarm rate below 1e-6."""

import itertools
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats
from dpstats._execution.engine import Resources
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.metrics import walks
from dpstats._privacy import privatizer
from dpstats._statistics.options import METRICS

ONE = dpstats.ThreadEngine(1)


class Cramped(dpstats.ThreadEngine):
    def __init__(self, memory):
        super().__init__(1)
        self.memory = memory

    def resources(self):
        return Resources(1, self.memory)


def measured(x, y, metric, engine=ONE, **given):
    """The raw statistics and their sensitivity, under one fixed deal and set of permutations."""
    procedure = parse_test("mmd", {"epsilon": 1, "metric": metric, "n_permutations": 63, **given})
    object.__setattr__(procedure.options, "seed", 5)
    with procedure.measured((x, y), engine) as summary:
        return summary.tested.values[0], float(summary.tested.sensitivity.delta[0])


def total_variation(x, y):
    p, q = (Counter(map(tuple, np.reshape(side, (len(side), -1)))) for side in (x, y))
    return sum(abs(p[value] / len(x) - q[value] / len(y)) for value in p | q)


DIRECT = {
    "mean": lambda x, y: abs(np.mean(x) - np.mean(y)),
    "wasserstein": stats.wasserstein_distance,
    "kolmogorov": lambda x, y: stats.ks_2samp(x, y, method="asymp").statistic,
    "total_variation": total_variation,
}


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("n", "m", "levels"), [(2, 3, 4), (40, 13, 5), (1100, 2700, 10**6), (30, 2500, 50)])
def test_the_observed_statistic_agrees_with_scipy(metric, n, m, levels):
    random = np.random.default_rng(n)
    x, y = random.integers(levels, size=n), random.integers(1, levels + 1, size=m)
    found, _ = measured(x, y, metric, bounds=(0, levels))
    assert found.shape == (64,)
    assert found[0] == pytest.approx(DIRECT[metric](x, y), rel=1e-10)


@pytest.mark.parametrize("metric", METRICS)
def test_permuted_statistics_follow_the_enumerated_law(metric):
    pooled = np.array([0, 1, 1, 3, 7, 7, 12])
    splits = [(pooled[list(c)], np.delete(pooled, c)) for c in itertools.combinations(range(7), 3)]
    law = Counter(round(float(DIRECT[metric](*split)), 9) for split in splits)
    found, _ = measured(pooled[:3], pooled[3:], metric, bounds=(0, 12), n_permutations=3500)
    seen = Counter(np.round(found[1:], 9).tolist())
    assert seen.keys() == law.keys()
    assert stats.chisquare([seen[value] for value in law], [100 * law[value] for value in law]).pvalue > 1e-7


def test_bins_give_the_null_law_of_uniform_permutations():
    x, y = np.random.default_rng(0).normal(size=(2, 2100))
    for scheme in ("subgroup", "uniform"):
        found, _ = measured(x, y[:1600], "kolmogorov", permutations=scheme, n_permutations=999)
        scaled = found[1:].mean() * np.sqrt(2100 * 1600 / 3700)
        assert scaled == pytest.approx(stats.kstwobign.mean(), abs=0.08)


@pytest.mark.parametrize("norm", [1, 2, 3.5, 400, np.inf])
def test_means_in_any_norm_with_clipping_and_scales(norm):
    x, y = np.random.default_rng(1).normal(size=(2, 50, 3))
    bounds, scale = ([-1, -2, 0], [1, 2, 5]), np.array([1, 2, 0.5])
    found, sensitivity = measured(x, y[:20], "mean", bounds=bounds, scale=scale, norm=norm)
    difference = (np.clip(x, *bounds).mean(axis=0) - np.clip(y[:20], *bounds).mean(axis=0)) / scale
    assert found[0] == pytest.approx(np.linalg.norm(difference * 10, norm) / 10)
    assert sensitivity == pytest.approx(10 * np.linalg.norm([0.2, 0.2, 1], norm) / 20)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("permutations", ["subgroup", "uniform"])
def test_blocks_do_not_change_the_statistics(metric, permutations, monkeypatch):
    x, y = np.random.default_rng(2).integers(30, size=(2, 2200))
    whole, _ = measured(x, y[:1101], metric, bounds=(0, 30), permutations=permutations)
    monkeypatch.setattr(walks, "_STRETCH", 97)
    pieces, _ = measured(x, y[:1101], metric, Cramped(2**20), bounds=(0, 30), permutations=permutations)
    np.testing.assert_allclose(pieces, whole, atol=1e-12)


@pytest.mark.parametrize(
    ("metric", "columns", "given", "paper"),
    [
        ("mean", 2, {"bounds": (0, 3)}, 3 * np.sqrt(2)),
        ("mean", 2, {"bounds": (0, 3), "norm": 1}, 6),
        ("wasserstein", 1, {"bounds": (0, 3)}, 3),
        ("kolmogorov", 1, {}, 1),
        ("total_variation", 1, {}, 2),
        ("total_variation", 2, {}, 2),
    ],
)
def test_a_neighbour_search_attains_the_sensitivity_and_never_exceeds_it(metric, columns, given, paper):
    random, cells, largest = np.random.default_rng(3), [-1e300, 0, 1, 2, 3, 1e300, np.nan], 0
    for trial in range(12):
        pooled = random.choice(cells, (8, columns)) if trial else np.zeros((8, columns))
        frames = lambda rows: (pd.DataFrame(rows[:3]), pd.DataFrame(rows[3:]))  # noqa: E731
        before, sensitivity = measured(*frames(pooled), metric, **given)
        for cell in cells:
            changed = pooled.copy()
            changed[random.integers(8)] = cell
            largest = max(largest, np.abs(measured(*frames(changed), metric, **given)[0] - before).max())
    assert paper / 3 < sensitivity < paper / 3 * (1 + 1e-8)
    assert sensitivity * (1 - 1e-8) < largest <= sensitivity


@pytest.mark.parametrize("metric", ["mean", "wasserstein"])
def test_the_sensitivity_holds_for_bins_far_from_zero(metric):
    x, y = 1.7e15 + np.random.default_rng(4).integers(2, size=(2, 3001))
    before, sensitivity = measured(x, y, metric, bounds=(1.7e15, 1.7e15 + 1))
    x[17] = 1.7e15 + 1 - (x[17] - 1.7e15)
    moved = np.abs(measured(x, y, metric, bounds=(1.7e15, 1.7e15 + 1))[0] - before).max()
    assert 0.99 * sensitivity < moved <= sensitivity


@pytest.mark.parametrize("metric", METRICS)
def test_level_and_power(metric):
    random = np.random.default_rng(5)

    def rejections(shift, runs):
        options = {"bounds": (0, 9), "epsilon": 2, "alpha": 0.25, "n_permutations": 19, "engine": ONE}
        samples = ([np.sort(random.integers(5, size=size)) for size in (60, 30)] for _ in range(runs))
        return sum(dpstats.ipm_test(x, y + shift, metric=metric, **options).reject for x, y in samples)

    assert stats.binomtest(rejections(0, 250), 250, 0.25).pvalue > 1e-7
    assert rejections(5, 20) >= 17


@pytest.mark.parametrize(("value", "n", "m"), [(0.1, 37, 91), (0.3, 50, 77), (0.7, 700, 333)])
def test_rounding_never_lifts_the_observed_mean_above_its_ties(value, n, m, monkeypatch):
    seen = []
    monkeypatch.setattr(privatizer, "decide", lambda statistics, *_, **__: bool(seen.extend(statistics)))
    dpstats.ipm_test(np.full(n, value), np.full(m, value), metric="mean", bounds=(0, 1), epsilon=1)
    assert -1e-11 < seen[0][0] < seen[0][1:].min()


def test_missing_values_and_categories():
    x, y = pd.DataFrame({"v": [0, None, 8]}), pd.DataFrame({"v": [1.0, 1.0]})
    assert measured(x, y, "mean", bounds={"v": (0, 8)})[0][0] == pytest.approx(3)
    assert measured(x, y, "kolmogorov")[0][0] == pytest.approx(2 / 3)
    x = pd.DataFrame({"a": ["u", "u", "v", None], "b": [True, False, True, True]})
    y = pd.DataFrame({"b": [True, True], "a": ["u", None]})
    assert measured(x, y, "total_variation")[0][0] == pytest.approx(1)
    assert dpstats.ipm_test(["a"] * 99, np.array(["b"] * 99), metric="total_variation", epsilon=5).reject


def test_people_are_the_records_and_the_result_holds_no_statistic():
    x, y = (
        pd.DataFrame({"id": np.arange(600) // 3 + 999 * k, "v": np.arange(600.0) + 999 * k}) for k in (0, 1)
    )
    result = dpstats.ipm_test(
        x, y, metric="kolmogorov", unit="id", epsilon=2, renyi_order=2, n_permutations=99
    )
    assert result.reject and result.sizes == (200, 200) and result.sensitivity == pytest.approx(1 / 200)
    assert not {"sizes", "statistic", "pvalue"} & json.loads(json.dumps(result.to_dict())).keys()


@pytest.mark.parametrize(
    ("columns", "given", "message"),
    [
        (1, {"metric": "mean"}, "needs public bounds"),
        (1, {"metric": "wasserstein"}, "needs public bounds"),
        (2, {"metric": "wasserstein", "bounds": (0, 1)}, "one column"),
        (2, {"metric": "kolmogorov"}, "one column"),
        (1, {"metric": "total_variation"}, "fractions"),
        (1, {"metric": "kolmogrov"}, "kolmogorov"),
        (1, {"metric": "kolmogorov", "norm": 1}, "norm applies"),
        (1, {"metric": "kolmogorov", "scale": 2}, "any scale"),
        (1, {"metric": "kolmogorov", "bandwidth": 2}, "kernel tests"),
        (1, {"metric": "kolmogorov", "effect_epsilon": 1}, "kernel tests"),
        (1, {"metric": "mean", "bounds": (0, 1), "norm": 0.5}, "at least 1"),
        (1, {"metric": "mean", "bounds": (0, 1), "scale": "private"}, "public scales"),
        (1, {"metric": "mean", "bounds": (-1e300, 1e300)}, "wide"),
        (1, {"metric": "kolmogorov", "engine": Cramped(2**12)}, "sorts all records"),
    ],
)
def test_refusals(columns, given, message):
    with pytest.raises(dpstats.InputError, match=message):
        dpstats.mmd_test(*np.random.default_rng(6).random((2, 50, columns)), epsilon=1, **given)


def test_refusals_of_kinds_and_tests():
    labels = pd.DataFrame({"ward": list("abab")})
    with pytest.raises(dpstats.DataError, match="'ward' is categorical"):
        dpstats.ipm_test(labels, labels, metric="kolmogorov", epsilon=1)
    with pytest.raises(dpstats.DataError, match="NaN"):
        dpstats.ipm_test([1, np.nan], [1, 2], metric="kolmogorov", epsilon=1)
    with pytest.raises(dpstats.OptionError, match="metric is required"):
        dpstats.ipm_test([1, 2], [1, 2], metric=None, epsilon=1)
    with pytest.raises(dpstats.OptionError, match="metric does not apply to the hsic test"):
        parse_test("hsic", {"epsilon": 1, "metric": "mean"})


def test_every_private_test_has_a_deal_of_its_own(dealt):
    rows = np.arange(100.0)
    for _ in range(2):
        dpstats.ipm_test(rows, rows, metric="kolmogorov", epsilon=1)
    orders = [tuple(side[:, 0]) for side in dealt]
    assert len({*orders, tuple(rows)}) == 5
