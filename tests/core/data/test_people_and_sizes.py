"""People in both samples, `size`, and what withheld sizes must not show. False failures: below 1e-6."""

import warnings
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats
from dpstats import baselines
from dpstats._data.records.sizing import of_size
from dpstats._data.sample import Column, Sample
from dpstats._execution.rows import ArrayRows
from dpstats._privacy import privatizer, scales
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.secret import Secret
from tests.core import shares
from tests.core.shares import keeps_level

pytestmark = pytest.mark.usefixtures("seeded")
ENGINE = dpstats.ThreadEngine(1)
COLUMNS = Column("age", "numeric"), Column("id", "categorical")


def windows(random, days, crowd=1):
    """Some days against one. Regulars come daily and are older; the others come about once a fortnight."""
    regular = np.arange(700 * crowd) < 100 * crowd
    age = np.where(regular, 6.0, 0.0) + random.integers(4, size=len(regular))
    visits = random.poisson(np.where(regular, 2, 0.07), (days + 1, len(regular)))
    dates = [np.repeat(np.column_stack([age, np.arange(len(age))]), count, axis=0) for count in visits]
    x = Sample(ArrayRows(np.vstack(dates[:-1])), COLUMNS, dates=tuple(map(len, dates[:-1])))
    return replace(x, days=shares.dates(0, days)), Sample(
        ArrayRows(dates[-1]), COLUMNS, days=shares.dates(days, days + 1)
    )


FEW, BOUNDS = {"n_permutations": 19}, {"bounds": (0, 9)}
TESTS = {
    "drift": (dpstats.drift_test, {}),
    "mmd": (dpstats.mmd_test, FEW | BOUNDS),
    "3 rows a person": (dpstats.mmd_test, FEW | BOUNDS | {"rows_per_unit": 3}),
    "mean": (dpstats.ipm_test, FEW | BOUNDS | {"metric": "mean"}),
    "wasserstein": (dpstats.ipm_test, FEW | BOUNDS | {"metric": "wasserstein"}),
    "kolmogorov": (dpstats.ipm_test, FEW | {"metric": "kolmogorov"}),
    "total variation": (dpstats.ipm_test, FEW | {"metric": "total_variation"}),
    "naive": (baselines.naive, FEW | BOUNDS),
    "u_statistic": (baselines.u_statistic, FEW | BOUNDS),
    "tot": (baselines.tot, FEW | BOUNDS | {"subsets": 3}),
    "sarrm": (baselines.sarrm, BOUNDS | {"epsilon": 5, "n_permutations": 99}),
    "tot_sarrm": (baselines.tot_sarrm, BOUNDS | {"epsilon": 5, "n_permutations": 99}),
}


@pytest.mark.parametrize("name", TESTS)
def test_a_window_against_a_day_keeps_its_level_and_does_not_warn(seeded, name):
    test, options = TESTS[name]
    options = {"epsilon": 100, "unit": "id", "engine": ENGINE, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("error", dpstats.AssumptionWarning)
        results = [test(*windows(seeded, 7, 4 if name == "drift" else 1), **options) for _ in range(20)]
    assert keeps_level([result.reject for result in results], 0.05)


@pytest.mark.parametrize("name", ["drift", "mmd", "kolmogorov"])
def test_those_windows_do_differ_in_who_is_present(seeded, name):
    """So the test above has teeth: the people who came at all are not those of one day."""
    test, options = TESTS[name]
    x, y = (
        Sample(ArrayRows(np.unique(s.rows.read(0, s.rows.count), axis=0)[:, :1]))
        for s in windows(seeded, 28, 4)
    )
    assert test(x, y, epsilon=100, **options).reject


def test_only_a_real_difference_in_rows_a_person_warns():
    x, y = (pd.DataFrame({"id": 1000 * rows + np.arange(100 * rows) // rows, "v": 0.0}) for rows in (1, 2))
    with pytest.warns(dpstats.AssumptionWarning, match="Use rows_per_unit=1"):
        dpstats.mmd_test(x, y, epsilon=1, unit="id", rows_per_unit=2, scale=1, **FEW)


def sized(rows, size):
    with ENGINE.workspace() as workspace:
        return (
            of_size(workspace, ArrayRows(rows), size, 1, Secret(Secret.draw_key()), "x").read(0, size).copy()
        )


def test_size_takes_a_uniform_subset():
    drawn = Counter(frozenset(sized(np.arange(5.0)[:, None], 2).flat) for _ in range(600))
    assert len(drawn) == 10 and stats.chisquare(list(drawn.values())).pvalue > 1e-8


def test_size_pads_with_missing_records_and_says_so():
    with pytest.warns(dpstats.AssumptionWarning, match="false-alarm rate does not"):
        np.testing.assert_array_equal(sized(np.ones((1, 2)), 3), [[1, 1], [np.nan] * 2, [np.nan] * 2])


def test_size_keeps_pairs_together(seeded):
    x = seeded.normal(size=2000)
    assert dpstats.hsic_test(x, x, epsilon=100, size=200).reject
    with pytest.raises(dpstats.OptionError, match="one number"):
        dpstats.hsic_test(x, x, epsilon=1, size=(200, 100))


@pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")
@pytest.mark.parametrize(
    ("test", "options"),
    [
        (dpstats.mmd_test, {}),
        (dpstats.mmd_test, {"method": "features"}),
        (dpstats.mmd_test, {"unit": "id"}),
        (dpstats.mmd_test, {"unit": "id", "rows_per_unit": 3}),
        (dpstats.hsic_test, {}),
        (dpstats.hsic_test, {"unit": "id"}),
        (dpstats.ipm_test, {"metric": "mean", **BOUNDS}),
        (dpstats.ipm_test, {"metric": "wasserstein", "unit": "id", **BOUNDS}),
        (dpstats.ipm_test, {"metric": "kolmogorov"}),
        (dpstats.ipm_test, {"metric": "total_variation"}),
    ],
)
def test_with_size_nothing_but_the_decision_follows_from_the_data(test, options):
    published = []
    for count in (0, 1, 39, 80, 900):
        data = np.arange(count) % 5
        if "unit" in options:
            data = pd.DataFrame({"v": data, "id": np.arange(count) // 2})
        result = test(data, data, epsilon=1, size=40, **FEW, **options)
        published.append(result.to_dict() | {"reject": None})
    assert result.protects_presence and set(result.sizes) == {40}
    assert all(one == published[0] for one in published)


@pytest.mark.filterwarnings("ignore:There are too few records")
def test_private_scales_do_not_jump_at_a_size():
    """At ε = 1, 64 pairs are just enough for one column."""

    def rejections(n):
        x = pd.DataFrame({"v": 1e-3 * np.linspace(0, 1, n), "id": np.arange(n)})
        y = pd.DataFrame({"v": 1e-3 * np.linspace(5, 6, 64), "id": 100 + np.arange(64)})
        return sum(
            dpstats.mmd_test(x, y, epsilon=1, unit="id", engine=ENGINE, **FEW).reject for _ in range(40)
        )

    fewer, more = rejections(63), rejections(64)
    assert stats.fisher_exact([[fewer, 40 - fewer], [more, 40 - more]]).pvalue > 1e-8


def test_the_prior_of_private_scales_changes_smoothly_with_the_size(monkeypatch):
    priors = []
    monkeypatch.setattr(privatizer, "noisy_argmax", lambda *given: priors.append(given[3]) or 0)
    for pairs in range(1, 80):
        scales.median_gap(np.zeros(len(scales.POWERS)), Guarantee(Fraction(1, 2)), pairs)
    leaning = np.array(priors)[:, scales.POWERS < 0]
    assert np.abs(leaning[1:] / leaning[:-1] - 1).max() < 0.03


@pytest.mark.parametrize("test", [dpstats.hsic_test, baselines.naive, baselines.tot])
def test_499_and_500_people_print_the_same(seeded, test):
    published, kind = set(), () if test is dpstats.hsic_test else ("hsic",)
    for count in (483, 499, 500):
        x = pd.DataFrame({"v": seeded.random(count), "id": np.arange(count)})
        result = test(x, seeded.random(count), *kind, epsilon=1, unit="id", scale=1, n_permutations=39)
        result = dpstats.Result(**vars(result) | {"reject": False})
        published.add((str(result), repr(result), result._repr_html_(), repr(result.to_dict())))
    assert len(published) == 1


def test_bounds_lessen_the_noise_only_at_a_wide_bandwidth():
    """As docs/reference/tests.md says."""
    x = np.zeros((100, 2))

    def saved(**options):
        free, bounded = (
            dpstats.mmd_test(x, x, epsilon=1, scale=1, bounds=b, **options) for b in (None, (0, 4))
        )
        return 1 - bounded.noise_scale / free.noise_scale

    assert saved() == pytest.approx(0, abs=1e-3)
    assert saved(bandwidth=4 * 2**0.5) == pytest.approx(0.2, abs=0.01)
