"""The smallest rise in everyone's age that one night finds with chance 0.8, on the adult table.

Each night is 5,000 people drawn from the table, and is compared with another such night in all 15 columns.
docs/reference/checks.md describes the method, and has the result.
"""

import argparse
import math
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import optimize, stats

import dpstats
from benchmarks.shared import ADULT, require
from dpstats._data.arrays.inputs import as_sample
from dpstats._execution.rows import ArrayRows
from dpstats._hypotheses import parse_test
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Level
from dpstats._privacy.split import RoundSplit
from dpstats._privacy.watch import Question, Round

PEOPLE, COLUMNS, NIGHTS, WANTED = 5000, 15, 365, 0.8
ALPHA = 0.05 / NIGHTS
YEARLY_EPSILON, YEARLY_DELTA = 3, 1e-6
OLDEST = 100  # The public bounds of age are 0 and this.
RISES = np.arange(1.5, 3.4, 0.3)
ENGINE = dpstats.ThreadEngine(1)


def two_nights(table, rise, random):
    """Ages stay whole: a rise of 1.3 years adds two years to 30% of people, and one year to the rest."""
    x, y = table[random.integers(len(table), size=(2, PEOPLE))]
    y[:, 0] += np.floor(rise + random.random(PEOPLE))
    return x, y


def crossing(powers):
    """By a probit line through the rises at which the test neither always nor never rejects."""
    usable = (powers > 0.1) & (powers < 0.99)
    slope, intercept = np.polyfit(RISES[usable], stats.norm.ppf(powers[usable]), 1)
    return (stats.norm.ppf(WANTED) - intercept) / slope


def by_shares(sample, table, runs, random):
    """Kolmogorov–Smirnov, and the drift test in rounds of ε = 1 and 0.3, all on the same nights."""
    procedure = parse_test("drift", {"alpha": ALPHA}, watch=Fraction(1))
    critical = stats.kstwobign.isf(ALPHA / COLUMNS) * math.sqrt(2 / PEOPLE)
    prices, alarms = (Fraction(1), Fraction(3, 10)), np.zeros((3, len(RISES)))
    for at, rise in enumerate(RISES):
        for _ in range(runs):
            nights = two_nights(table, rise, random)
            x, y = (np.cumsum(np.bincount(one[:, 0].astype(int), minlength=OLDEST)) for one in nights)
            alarms[0, at] += np.abs(x - y).max() / PEOPLE > critical
            samples = [replace(sample, rows=ArrayRows(one)) for one in nights]
            with procedure.measured(samples, ENGINE) as found:
                for row, price in enumerate(prices, 1):
                    budget, handicap = RoundSplit(price).decision, Round.open(price).handicap
                    score, chance = found.score(budget, Question()), float(found.options.alpha) / 2
                    alarms[row, at] += privatizer.exceeds(score, 1, budget, chance, handicap)
    return [crossing(row / runs) for row in alarms]


def by_kernel(ages, given, price, guess, random):
    """The age column's part of a per-column MMD test. Another column could add a false alarm only.

    Half a million permutations a night are too slow to repeat. So the statistics come from counts of ages,
    and are checked against that of dpstats, which also gives the noise. The permuted ones are drawn once, for
    a pair of nights at a `guess` of the rise. Each trial has its own observed statistic and noise.
    """
    given = {**given, "n_permutations": 19, "bounds": (0, OLDEST)}
    procedure = parse_test("mmd", given, watch=price)
    options = procedure.options
    guarantee, years = options.split().decision, np.arange(OLDEST + 1)
    gram = np.exp(-np.square((years[:, None] - years) / (OLDEST / 4)))
    draw = random.laplace if guarantee.renyi_order is None else random.normal

    def shares(rise):
        """Of each age, clipped to the bounds."""
        whole, part = divmod(rise, 1)
        older = (np.minimum(ages[:, 0] + whole + more, OLDEST).astype(int) for more in (0, 1))
        low, high = (np.bincount(one, minlength=OLDEST + 1) / len(ages) for one in older)
        return (1 - part) * low + part * high

    def mmd(difference):
        return np.sqrt(np.sum(difference @ gram * difference, axis=-1))

    def shortfall(rise, bars):
        same = np.random.default_rng(0)
        x, y = (same.multinomial(PEOPLE, shares(by), len(bars)) / PEOPLE for by in (0, rise))
        return np.mean(mmd(x - y) > bars) - WANTED

    nights = two_nights(ages, guess, random)
    with procedure.measured(nights, ENGINE) as found:
        observed, delta = found.tested.values[0, 0], float(found.tested.sensitivity.delta[0])
    x, y = (np.bincount(np.minimum(one[:, 0], OLDEST).astype(int), minlength=OLDEST + 1) for one in nights)
    assert math.isclose(mmd((x - y) / PEOPLE), observed, rel_tol=1e-6)
    level, scale = Level(Fraction(ALPHA) / COLUMNS), privatizer.decision_noise_scale(delta, guarantee)
    count = level.permutations()
    halves = (random.multivariate_hypergeometric(x + y, PEOPLE, -(-count // 50)) for _ in range(50))
    permuted = np.concatenate([mmd((2 * half - x - y) / PEOPLE) for half in halves])[:count]
    rank = level.ranks(count, 1)
    thresholds = [np.partition(permuted + draw(0, scale, count), -rank)[-rank] for _ in range(100)]
    bars = np.repeat(thresholds, 40) - draw(0, scale, 4000)
    if price is not None:
        bars += random.exponential(privatizer.decision_noise_scale(delta, RoundSplit(price).handicap), 4000)
    if shortfall(OLDEST, bars) < 0:
        return math.inf
    return optimize.brentq(shortfall, 0, OLDEST, args=(bars,), xtol=0.005)


def nightly_rho():
    """A 365th of the largest ρ that gives the year's (ε, δ), by Canonne, Kamath and Steinke's bound."""
    orders = np.arange(1.1, 100, 0.01)
    slack = np.log1p(-1 / orders) - np.log(YEARLY_DELTA * orders) / (orders - 1)
    return float(np.max((YEARLY_EPSILON - slack) / orders)) / NIGHTS


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.watch", description=__doc__)
    parser.add_argument("--runs", type=int, default=300, help="pairs of nights for each rise")
    runs, started = parser.parse_args().runs, time.monotonic()
    require(ADULT)
    sample = as_sample(pd.read_csv(ADULT, header=None, skipinitialspace=True), "the table")
    table, random = np.ascontiguousarray(sample.rows.read(0, sample.rows.count)), np.random.default_rng(0)
    plain, drift, frugal = by_shares(sample, table, runs, random)
    ages, laplace = table[:, :1], {"epsilon": Fraction(YEARLY_EPSILON, NIGHTS)}
    gaussian = {"epsilon": 2 * nightly_rho(), "renyi_order": 2}
    found = {
        "Kolmogorov–Smirnov, with no privacy": plain,
        "Watched per-column MMD, ε = 1 an alarm": by_kernel(ages, {}, Fraction(1), 2, random),
        "Watched drift test, ε = 1 an alarm": drift,
        "Watched drift test, ε = 0.3 an alarm": frugal,
        "Nightly per-column MMD, Gaussian noise and `zcdp`": by_kernel(ages, gaussian, None, 3, random),
        "Nightly per-column MMD, Laplace noise and `sum`": by_kernel(ages, laplace, None, 30, random),
    }
    print("| Method | Years | Times Kolmogorov–Smirnov |\n|---|---|---|")
    for method, rise in found.items():
        print(f"| {method} | {rise:.2f} | {rise / plain:.2f} |")
    print(f"\n{time.monotonic() - started:.0f} s, and {time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
