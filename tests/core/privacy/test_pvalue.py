"""The private p-value: its law under the null hypothesis, and its privacy loss by integration."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import binom, chisquare, laplace

import dpstats


@pytest.mark.parametrize("spread", [0, 1, 1000])
def test_it_is_uniform_for_exchangeable_statistics(seeded, spread):
    found = [
        dpstats.privatize(
            spread * seeded.normal(size=(2, 20)), sensitivity=1, epsilon=1, alpha=0.2, pvalue=True
        )
        for _ in range(2000)
    ]
    assert chisquare(np.bincount([round(20 * one.pvalue) - 1 for one in found], minlength=20)).pvalue > 1e-6
    assert all(one.reject == (one.pvalue <= 0.2) for one in found)


def law(statistics, scale):
    """Of the number of rivals above the observed statistic, which are drawn from all the statistics."""
    at = np.linspace(statistics.min() - 25 * scale, statistics.max() + 25 * scale, 6000)
    above = laplace.sf(at[:, None] - statistics, scale=scale).mean(axis=1)
    counts = np.arange(len(statistics))[:, None]
    return (
        binom.pmf(counts, len(statistics) - 1, above)
        @ laplace.pdf(at - statistics[0], scale=scale)
        * (at[1] - at[0])
    )


def test_the_mechanism_has_that_law(seeded):
    statistics = np.array([9.0, 0, 0, 3, 12, 5])
    found = [
        dpstats.privatize(statistics, sensitivity=1, epsilon=2, alpha=0.2, pvalue=True) for _ in range(3000)
    ]
    expected = law(statistics, found[0].noise_scale)
    counts = np.bincount([round(6 * one.pvalue) - 1 for one in found], minlength=6)
    assert chisquare(counts, 3000 * expected / expected.sum()).pvalue > 1e-6


@pytest.mark.parametrize("epsilon", [0.5, 4])
def test_its_loss_stays_within_epsilon_which_half_the_noise_would_not(epsilon):
    scale = dpstats.privatize(np.zeros(20), sensitivity=1, epsilon=epsilon, pvalue=True).noise_scale
    random, losses = np.random.default_rng(0), []
    for gap, observed in np.random.default_rng(1).uniform(-8, 8, (25, 2)) * scale:
        upper = random.random(40) < random.random()
        first, move = np.append(observed, gap * upper), np.append(random.choice([-1, 1]), 2 * upper - 1)
        losses.append(
            [np.abs(np.log(law(first, b) / law(first + move, b))).max() for b in (scale, scale / 2)]
        )
    whole, half = np.max(losses, axis=0)
    assert whole <= epsilon < half


def test_each_outcome_gets_its_own_corrected_decision(seeded):
    x, y = seeded.normal(size=(2, 1500, 3))
    result = dpstats.mmd_test(
        x, y + np.array([1, 0, 1]), epsilon=3, scale=1, alpha=0.01, per_column=True, pvalue=True
    )
    assert result.rejected == ("0", "2") and result.pvalue == min(result.pvalues.values()) >= 3 / 2000
    assert result.noise_scale == pytest.approx(4 * result.sensitivity, rel=1e-4)
    assert result.total_epsilon == 3 and "they share ε" in str(result) and result.to_dict()["pvalues"]


def test_every_permutation_test_takes_it_and_none_gives_it_unasked(seeded):
    x = seeded.normal(size=600)
    options = {"epsilon": 5, "pvalue": True, "n_permutations": 199}
    results = [
        dpstats.hsic_test(x, x, scale=1, **options),
        dpstats.mmd_test(x, x + 2, scale=1, paired=True, bandwidth="adaptive", renyi_order=2, **options),
        dpstats.groups_test([x, x, x + 2], scale=1, **options),
        dpstats.ipm_test(x, x + 2, metric="kolmogorov", **options),
        dpstats.permutation_test(
            x > 0, x > 1, statistic=lambda a, b: a.mean() - b.mean(), sensitivity=1 / 600, **options
        ),
    ]
    assert all(one.pvalue <= 0.04 for one in results)
    plain = dpstats.mmd_test(x, x, scale=1, epsilon=1)
    assert plain.pvalue is None and "pvalue" not in plain.to_dict()
    with pytest.raises(dpstats.OptionError, match="watch"):
        dpstats.Watch(1).mmd_test(x, x, scale=1, pvalue=True)


def test_an_embedding_gets_the_least_pvalue_of_its_coordinates(seeded):
    x, y = (pa.table({"text": list(seeded.normal([mean, 0, 0], size=(300, 3)))}) for mean in (0, 3))
    result = dpstats.mmd_test(x, y, epsilon=30, scale=1, per_column=True, pvalue=True)
    assert result.rejected == ("text",) and result.pvalues == {"text": result.pvalue}
