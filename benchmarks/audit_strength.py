"""The bounds that `audit_mechanism` gives: python -m benchmarks.audit_strength [REPEATS]"""

import sys
import warnings

import numpy as np

import dpstats

rng = np.random.default_rng(0)


def laplace(runs, shift):
    a, b = rng.laplace(size=(2, runs, *np.shape(shift)))
    return a, b + shift


def randomised_response(runs, truthful):
    return rng.random(runs) < truthful, rng.random(runs) > truthful


# The name, the true epsilon, the runs a side, the mechanism and its setting. Each one claims epsilon = 1.
CASES = [
    ("Laplace", 1, 1_000, laplace, 1),
    ("Laplace", 1, 10_000, laplace, 1),
    ("Laplace", 1, 100_000, laplace, 1),
    ("Randomised response", 1, 1_000, randomised_response, np.e / (1 + np.e)),
    ("Laplace with half the noise", 2, 1_000, laplace, 2),
    ("The same in one of ten coordinates", 2, 1_000, laplace, 2 * np.eye(10)[3]),
    ("A shift of 0.3 in each of ten coordinates", 3, 10_000, laplace, np.full(10, 0.3)),
]


def main(repeats=100):
    warnings.simplefilter("error")
    print(
        "| Mechanism | True ε | Runs a side | Median bound | Lowest | `violated` |\n|---|---|---|---|---|---|"
    )
    for name, epsilon, runs, mechanism, setting in CASES:
        results = [
            dpstats.audit_mechanism(*mechanism(runs, setting), 1, seed=seed) for seed in range(repeats)
        ]
        bounds = [result.epsilon_lower_bound for result in results]
        accused = sum(result.violated for result in results)
        figures = f"{np.median(bounds):.2f} | {min(bounds):.2f} | {accused} of {repeats}"
        print(f"| {name} | {epsilon} | {runs:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
