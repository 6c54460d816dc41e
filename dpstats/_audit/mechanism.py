"""`audit_mechanism`: learn an event on some runs, and count it on the others."""

import warnings
from typing import Any

import numpy as np

from dpstats._audit.bound import Count
from dpstats._audit.claims import Claim
from dpstats._audit.learning.events import choose_event, most_learning_runs
from dpstats._audit.options import check_audit_options
from dpstats._audit.outputs.cautions import is_sorted, never_recurs
from dpstats._audit.outputs.repeats import Fingerprints
from dpstats._audit.outputs.runs import Key, Runs
from dpstats._audit.outputs.stored import parse_outputs
from dpstats._audit.result import AuditResult, Counted, conclude
from dpstats._docstrings import documented
from dpstats._values import switch
from dpstats.errors import AssumptionWarning

_LEARNING_SHARE = 0.3


@documented()
def audit_mechanism(
    outputs_a: Any,
    outputs_b: Any,
    claimed_epsilon: float | None = None,
    delta: float = 0.0,
    confidence: float = 0.95,
    *,
    claimed_rho: float | None = None,
    claimed_mu: float | None = None,
    renyi_order: float | None = None,
    low_bits: bool = True,
    seed: int | None = None,
) -> AuditResult:
    """Bound a mechanism's privacy loss from below, given its outputs on two neighbouring inputs.

    The audit learns an event that tells the inputs apart from some of the runs, and counts it on the others.
    It can refute a claim, but never prove one. The result is not private, so audit on made-up data.

    Parameters
    ----------
    outputs_a, outputs_b : array_like, data frame or list
        Independent runs on each input, one run to a row. A run is a number, a boolean, text, a date or None,
        or any list, tuple, dict, set, array or dataclass of those. The sides may differ in length, and named
        columns are matched by name. All runs are held in memory.
    claimed_epsilon : float, optional
        The ε that the mechanism is said to have. Without any claim, the result has a bound but no verdict.
    delta : float, default 0
        The δ of the claim. With `claimed_mu` it only says at which δ to state ε, and 0 then stands for 1e-6.
    confidence : float, default 0.95
        The chance that the bound holds. A claim that is kept is called "violated" with a chance of at most
        1 − `confidence`. For k audits, use 1 − 0.05 / k.
    claimed_rho : float, optional
        A claim of ρ-zCDP, in place of `claimed_epsilon`.
    claimed_mu : float, optional
        A claim of μ-Gaussian privacy, as for Gaussian noise or DP-SGD, in place of `claimed_epsilon`.
    renyi_order : float, optional
        Makes `claimed_epsilon` a claim of Rényi privacy at this order, which is above 1 and at most 1e6.
    low_bits : bool, default True
        Also look for leaks in the low bits of numbers. Turn it off for noise whose rounding is already known
        to leak.
    seed : int, optional
        Fixes the audit's own choices, but not the mechanism's noise. Choose it before you see any result.

    Returns
    -------
    AuditResult
        The bound, the verdict, and the event behind them.

    Warns
    -----
    AssumptionWarning
        If the runs are too few to refute the claim, or if long stretches of them repeat one another.

    Examples
    --------
    This count claims ε = 1, but has only a third of the noise that it needs:

    >>> import numpy as np
    >>> import dpstats
    >>> noise = np.random.default_rng(0).laplace(scale=1 / 3, size=(2, 2000))
    >>> a, b = (noise + [[10], [11]]).round()
    >>> dpstats.audit_mechanism(a, b, claimed_epsilon=1, seed=0).verdict
    'violated'
    """
    claim = check_audit_options(
        claimed_epsilon,
        delta,
        confidence,
        seed,
        claimed_rho=claimed_rho,
        claimed_mu=claimed_mu,
        renyi_order=renyi_order,
    )
    low_bits = switch("low_bits", low_bits)
    a, b = parse_outputs(outputs_a, outputs_b)
    if any(map(_repeats_itself, (a, b))):
        warnings.warn(
            "Long stretches of the runs repeat one another, as when workers share a seed. Such runs are not "
            "independent, and the bound does not hold for them.",
            AssumptionWarning,
            stacklevel=2,
        )
    if _is_one_bit(a) and _is_one_bit(b):
        # One bit has only two events, so nothing is learnt and every run counts. Both events, in both
        # directions, rest on the same four limits.
        error = (1 - confidence) / 4
        return conclude([_count_bit(a, b, claim, error)], claim, confidence, error, 1.0)
    counted = _count_split(a, b, claim, np.random.default_rng(seed), low_bits)
    return conclude(
        counted, claim, confidence, (1 - confidence) / 2, 1 - _LEARNING_SHARE, opaque=never_recurs(a)
    )


def _repeats_itself(runs: Runs) -> bool:
    prints = Fingerprints()
    prints.add(runs)
    return prints.has_repeats()


def _is_one_bit(runs: Runs) -> bool:
    key = Key((), "number")
    return (
        runs.booleans == {()} and list(runs.cells) == [key] and bool(np.isin(runs.column(key), (0, 1)).all())
    )


def _count_bit(a: Runs, b: Runs, claim: Claim, error: float) -> Counted:
    found = []
    for value in (True, False):
        of_a, of_b = (
            Count(int(np.sum(side.column(Key((), "number")) == value)), side.count) for side in (a, b)
        )
        found += [Counted(f"the output is {str(value).lower()}", of_a, of_b, on_a) for on_a in (True, False)]
    return max(found, key=lambda event: (event.bound(claim, error), event.bound(Claim(None), error)))


def _count_split(a: Runs, b: Runs, claim: Claim, rng: np.random.Generator, low_bits: bool) -> list[Counted]:
    # Stored runs may be sorted, so deal them at random. Sides of one length are dealt alike: runs that
    # share a random seed row by row then never fall on both sides of the split. But sorted sides would so be
    # paired by rank, and the runs that are learnt from would give away the noise of the others.
    order_a = rng.permutation(a.count)
    order_b = (
        order_a if b.count == a.count and not (is_sorted(a) or is_sorted(b)) else rng.permutation(b.count)
    )
    most = most_learning_runs(max(a.width, b.width))
    (learn_a, count_a), (learn_b, count_b) = (
        np.split(order, [max(2, min(most, int(_LEARNING_SHARE * len(order))))])
        for order in (order_a, order_b)
    )
    events = choose_event(a.take(learn_a), b.take(learn_b), claim, rng, low_bits).events

    def count(side: Runs, rows: np.ndarray) -> list[Count]:
        blocks = map(side.take, np.array_split(np.sort(rows), -(-len(rows) // most)))
        hits = np.sum([[event.hits(block) for event in events] for block in blocks], axis=0)
        return [Count(int(one), len(rows)) for one in hits]

    return [
        Counted(event.description, on_a, on_b, event.cut.likelier_on_a)
        for event, on_a, on_b in zip(events, count(a, count_a), count(b, count_b), strict=True)
    ]
