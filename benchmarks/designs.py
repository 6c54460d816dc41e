"""How often the paired and the conditional test reject, where the plain tests mislead.

python -m benchmarks.designs [--runs N] [--adult FILE]
"""

import argparse

import numpy as np
import pandas as pd

import dpstats
from benchmarks.shared import ADULT

RANDOM = np.random.default_rng(0)
HOURS = {"hours": [20, 30, 35, 40, 41, 45, 50, 55, 60]}


def report(name, decide, runs):
    print(f"{name:<62}{sum(decide().reject for _ in range(runs)):4} of {runs}", flush=True)


def gains(paired):
    """1,000 people each gain 0.1 standard deviations, give or take 0.13."""
    before = RANDOM.normal(size=1000)
    after = before + RANDOM.normal(0.1, 0.13, 1000)
    if paired:
        return dpstats.mmd_test(before, after, paired=True, epsilon=1)
    return dpstats.mmd_test(before[:500], after[500:], epsilon=1)


def audit(adult, bonus, given):
    """The score is standardized hours plus as much noise. `bonus` is in its standard deviations."""
    rows = adult.iloc[RANDOM.choice(len(adult), 5000, replace=False)]
    score = ((rows.hours - adult.hours.mean()) / adult.hours.std() + RANDOM.normal(size=5000)) / np.sqrt(2)
    score = (score + bonus * (rows.sex == "Male")).to_numpy()
    return dpstats.hsic_test(rows if given else rows[["sex"]], score, given=given, epsilon=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--adult", default=ADULT)
    arguments = parser.parse_args()
    runs = arguments.runs
    report("1,000 people who gain, paired", lambda: gains(True), runs)
    report("1,000 people who gain, each sent to one side", lambda: gains(False), runs)
    kinds = {"sex": "category", "hours": float}
    adult = pd.read_csv(arguments.adult, header=None, usecols=[9, 12], skipinitialspace=True)
    adult = adult.set_axis(list(kinds), axis=1).astype(kinds)
    for name, given in (("each value of hours", "hours"), ("ten bands of hours", HOURS)):
        for bonus in (0, 0.3):
            report(
                f"Adult, a bonus of {bonus}, given {name}", lambda b=bonus, g=given: audit(adult, b, g), runs
            )
    report("Adult, a bonus of 0, given nothing", lambda: audit(adult, 0, None), runs // 5)
