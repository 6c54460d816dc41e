"""Audits of the releases that people ship: python -m benchmarks.releases PART

`opendp` and `pipeline_dp` plant four bugs in a sum by ward that is built with that library, which must be
installed. `gaussian` audits Gaussian scores, and `nights` adds up the evidence of many nights.
"""

import argparse
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd

import dpstats
from dpstats._audit.evidence import added_up, strength

WARDS = list("abcde")
VISITS = pd.DataFrame({"user": range(20), "ward": WARDS * 4, "cost": np.linspace(0, 10, 20)})
BUGS = "rows", "groups", "clipping", "keys"


def with_opendp(bug: str | None, frame: pd.DataFrame, runs: int) -> list[dict[str, int]]:
    """Its author bounds each person's rows, wards and costs, and OpenDP adds the noise for those bounds."""
    import opendp.prelude as dp

    dp.enable_features("contrib")
    if bug != "groups":
        frame = frame[frame.ward == frame.groupby("user").ward.transform("first")]
    if bug != "rows":
        frame = frame.drop_duplicates(["user", "ward"])
    cost = frame.cost.fillna(0)
    sums = (cost if bug == "clipping" else cost.clip(0, 10)).round().astype(int).groupby(frame.ward).sum()
    sums = sums if bug == "keys" else sums.reindex(WARDS, fill_value=0)
    noise = dp.m.make_laplace(dp.vector_domain(dp.atom_domain(T=int)), dp.l1_distance(T=int), scale=10.0)
    rows = np.reshape(noise(sums.tolist() * runs), (runs, -1)).tolist()
    return [dict(zip(sums.index, row, strict=True)) for row in rows]


def with_pipeline_dp(bug: str | None, frame: pd.DataFrame, runs: int) -> list[dict[str, float]]:
    """PipelineDP enforces the bounds itself, so each bug is a way to misinform it."""
    import pipeline_dp as dp

    rows = list(frame.fillna({"cost": 0}).itertuples())
    person = {
        "rows": lambda row: row.Index,
        "groups": lambda row: (row.user, row.ward),
    }.get(bug or "", lambda row: row.user)
    if bug == "rows":  # A person's rows of their first ward all count.
        first = frame.groupby("user").ward.first()
        rows = [row for row in rows if row.ward == first[row.user]]
    parameters = dp.AggregateParams(
        metrics=[dp.Metrics.SUM],
        max_partitions_contributed=1,
        max_contributions_per_partition=1,
        min_value=0,
        max_value=max(10, frame.cost.max()) if bug == "clipping" else 10,  # Bounds that come from the data.
    )
    extractors = dp.DataExtractors(person, lambda row: row.ward, lambda row: row.cost)
    wards = sorted(set(frame.ward)) if bug == "keys" else WARDS

    def run() -> dict[str, float]:
        budget = dp.NaiveBudgetAccountant(1, 0)
        found = dp.DPEngine(budget, dp.LocalBackend()).aggregate(rows, parameters, extractors, wards)
        budget.compute_budgets()
        return {ward: one.sum for ward, one in found}

    return [run() for _ in range(runs)]


def planted(release, correct: int = 5) -> None:
    for bug in (*BUGS, *[None] * correct):
        found = dpstats.audit_function(
            partial(release, bug), VISITS, unit="user", claimed_epsilon=1, runs=10_000, batched=True
        )
        print(f"{bug}: {found.verdict}, {found.bound:.2f}; {found.neighbour}; {found.event}", flush=True)


def gaussian() -> None:
    random = np.random.default_rng(0)

    def audit(shift: float, canaries: int) -> dpstats.MembershipResult:
        member = random.random(canaries) < 0.5
        scores = shift * member + random.normal(size=canaries)
        return dpstats.audit_membership(scores, member, claimed_mu=shift, delta=1e-6)

    for shift in (1, 2):
        implied = [audit(shift, 20_000).implied_epsilon for _ in range(20)]
        refuted = sum(audit(shift, 2000).violated for _ in range(200))
        print(f"μ = {shift}: ε of {np.percentile(implied, [0, 50, 100]).round(2)}; refuted {refuted} of 200")


def nights(trials: int = 20, alpha: float = 0.01 / 365) -> None:
    """As a job does. The clean nights are measured once, and a year is drawn from them."""
    random = np.random.default_rng(0)

    def night(scale: float) -> tuple[float, ...]:
        def noisy(data: int, runs: int) -> np.ndarray:
            return data + random.laplace(0, scale, runs)

        options = {"runs": 20_000, "batched": True, "low_bits": False, "engine": dpstats.ThreadEngine(1)}
        return dpstats.audit_function(noisy, 0, claimed_epsilon=1, **options).evidence

    def first_alarm(evidence, sums=()) -> tuple[float, list[float]]:
        for at, tonight in enumerate(evidence, 1):
            if strength(sums := added_up(sums, tonight)) >= math.log(2 / alpha):
                return at, sums
        return math.inf, sums

    clean, false = (np.array([night(scale) for _ in range(10 * trials)]) for scale in (1, 0.95))
    years = [first_alarm(random.choice(clean, 365)) for _ in range(200)]
    print(f"A correct mechanism is accused in {sum(at <= 365 for at, _ in years)} of {len(years)} years")
    for words, pasts in (("at once", [()] * len(years)), ("after a clean year", [sums for _, sums in years])):
        delays = np.array([first_alarm(random.choice(false, 60), past)[0] for past in pasts])
        print(f"0.95 {words}: {np.mean(delays <= 15):.0%} within 15 nights, median {np.median(delays)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dpstats.errors.AssumptionWarning)
    releases = {"opendp": with_opendp, "pipeline_dp": with_pipeline_dp}
    parts = {name: partial(planted, one) for name, one in releases.items()}
    parts |= {"gaussian": gaussian, "nights": nights}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
