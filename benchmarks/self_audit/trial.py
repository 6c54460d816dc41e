"""Run one case many times on both neighbours, and audit the decisions."""

import math
import warnings
from contextlib import nullcontext
from unittest import mock

import dpstats
from dpstats._privacy.secret import Secret

from .cases import GUESSED_SEED, Case

RENYI_DELTA = 0.05


def audit(case: Case, *, epsilon: float, runs: int, confidence: float) -> dpstats.AuditResult:
    """Audit the claim that the case is `epsilon`-private, at its own δ or at the one for Rényi claims."""
    permutations = {"n_permutations": 19} if case.is_permuted else {}
    options = {"alpha": 0.65, "epsilon": epsilon, **permutations, **case.options}
    delta = options.get("delta", 0.0)
    if "renyi_order" in options:
        delta = RENYI_DELTA
        options["epsilon"] = renyi_epsilon(epsilon, delta, options["renyi_order"])
    engine = dpstats.ThreadEngine(1)
    output = case.output or (
        lambda x, y, **given: getattr(dpstats, f"{case.test}_test")(x, y, **given).reject
    )
    key = Secret.draw_key(GUESSED_SEED)
    known = mock.patch.object(Secret, "draw_key", staticmethod(lambda seed=None: key))
    with warnings.catch_warnings(), known if case.known_secret else nullcontext():
        warnings.filterwarnings(
            "ignore", "There are too few records|A sample has fewer", dpstats.AssumptionWarning
        )
        outputs = [
            [output(*data, engine=engine, **options) for _ in range(runs)] for data in case.neighbours()
        ]
    return dpstats.audit_mechanism(*outputs, claimed_epsilon=epsilon, delta=delta, confidence=confidence)


def renyi_epsilon(epsilon: float, delta: float, order: float) -> float:
    """The Rényi ε at this order that implies (`epsilon`, `delta`), by Canonne, Kamath and Steinke's bound."""
    return epsilon - math.log1p(-1 / order) + math.log(delta * order) / (order - 1)
