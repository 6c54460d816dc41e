"""Audit the private tests on worst-case neighbours. Exits with status 1 if a claim is refuted."""

import argparse
import math
import sys

from .cases import CASES
from .rounds import ROUNDS, RoundCase, audit_round
from .trial import audit


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.self_audit", description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="tests on each neighbour")
    parser.add_argument("--epsilon", type=float, default=4.0, help="the claim of a single test; at least 1")
    parser.add_argument("--confidence", type=float, default=0.99, help="of each case's bound")
    parser.add_argument("--only", default=":", help="a slice of the cases, such as 0:5")
    arguments = parser.parse_args()
    chosen = slice(*(int(end) if end else None for end in arguments.only.split(":")))
    violations = []
    print("| Case | Counts of the event | Estimated ε | Certified ε | Share of the claim |")
    print("|---|---|---|---|---|")
    effort = {"runs": arguments.runs, "confidence": arguments.confidence}
    for case in [*CASES, *ROUNDS][chosen]:
        if isinstance(case, RoundCase):
            found = audit_round(case, **effort)
        else:
            found = audit(case, epsilon=arguments.epsilon, **effort)
        rarer, likelier = sorted((found.hits_a, found.hits_b))
        excess = likelier - found.delta * arguments.runs
        estimate = math.log(max(excess / rarer, 1)) if rarer else math.inf
        print(
            f"| {case.name} | {likelier:,} and {rarer:,} | {estimate:.2f} | {found.epsilon_lower_bound:.2f} "
            f"| {found.epsilon_lower_bound / found.claimed_epsilon:.0%} |",
            flush=True,
        )
        violations += [case.name] * bool(found.violated)
    print(f"\nViolated: {'; '.join(violations)}." if violations else "\nNo violation.")
    return int(bool(violations))


if __name__ == "__main__":
    sys.exit(main())
