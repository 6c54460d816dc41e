"""The smaller noise of uniform permutations, and the same noise where its proof does not hold.

python -m benchmarks.self_audit.laws [RUNS]

It saves noise only at a small ε, which takes many runs to audit. So each neighbour is measured once, under 19
permutations for every run, and the runs take turns with them.
"""

import sys

import numpy as np

import dpstats
from dpstats._hypotheses import parse_test
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Level

from .cases import FAR, ones_among_zeros

EPSILON, ROWS, EACH, FAR_ONES = 0.25, 300, 19, 8


def decisions(ones: int, runs: int, permutations: str, noise: str) -> list[bool]:
    """A record of y becomes far. The "fixed" permutation keeps it in y, and sends the other far ones to x."""
    x, y = np.zeros((ROWS, 1)), FAR * ones_among_zeros(ones, ROWS)
    options = {
        "epsilon": EPSILON,
        "scale": 1,
        "alpha": 0.5,
        "n_permutations": EACH * runs,
        "permutations": "uniform",
    }
    with parse_test("mmd", options).measured((x, y)) as summary:
        tested, budget = summary.tested, summary.tested.statistic.split.decision
    bound = tested.statistic.for_decision(tested.sensitivity) if noise == "less" else tested.sensitivity
    values = tested.values.copy()
    if permutations == "fixed":
        values[:, 1:] = tested.sensitivity.exact * (2 * FAR_ONES - ones)
    values, level = bound.cautious(values), Level(summary.options.alpha)
    rows = np.column_stack([np.full(runs, values[0, 0]), values[0, 1:].reshape(runs, EACH)])
    return [privatizer.decide(row[None], bound.decision, budget, level) for row in rows]


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:] else 40_000
    for permutations, noise in (("uniform", "paper's"), ("uniform", "less"), ("fixed", "less")):
        outputs = (decisions(ones, runs, permutations, noise) for ones in (FAR_ONES, FAR_ONES + 1))
        found = dpstats.audit_mechanism(*outputs, claimed_epsilon=EPSILON, confidence=0.99)
        share = found.epsilon_lower_bound / EPSILON
        print(
            f"{permutations} permutations, {noise} noise: certifies {share:.0%} of ε; {found.verdict}",
            flush=True,
        )


if __name__ == "__main__":
    main()
