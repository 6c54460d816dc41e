"""`audit_mechanism`: learn an event on some runs, and count it on the others."""

import math
import numbers
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dpstats._audit.bound import Count, epsilon_bound, largest_bound, runs_to_exceed
from dpstats._audit.events import choose_event
from dpstats._audit.outputs import Outputs, parse_outputs
from dpstats.errors import AssumptionWarning, OptionError

_LEARNING_SHARE = 0.3


@dataclass(frozen=True)
class AuditResult:
    """What an audit found. It describes the outputs given, and is not itself private.

    Attributes:
        epsilon_lower_bound: With the stated confidence, the mechanism's ε at `delta` is at least this.
        violated: Whether the bound exceeds `claimed_epsilon`; None without a claim.
        max_detectable_epsilon: The largest bound that this many runs could give.
        event: The event behind the bound, in words.
        hits_a, counted_a: The event occurred in `hits_a` of the `counted_a` runs kept for counting.
    """

    epsilon_lower_bound: float
    violated: bool | None
    max_detectable_epsilon: float
    claimed_epsilon: float | None
    delta: float
    confidence: float
    event: str
    hits_a: int
    counted_a: int
    hits_b: int
    counted_b: int

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        return asdict(self)


def audit_mechanism(
    outputs_a: Any,
    outputs_b: Any,
    claimed_epsilon: float | None = None,
    delta: float = 0.0,
    confidence: float = 0.95,
    *,
    seed: int | None = None,
) -> AuditResult:
    """Bound a mechanism's ε from below, given independent runs on two neighbouring inputs.

    A mechanism that keeps its claim is reported as `violated` with probability at most `1 - confidence`.
    An audit can refute a claim but never prove it. It warns when the runs are too few to refute it.

    Args:
        outputs_a, outputs_b: One run to a row: numbers, booleans or labels, as arrays or data frames.
        claimed_epsilon: The ε that the mechanism is said to have.
        delta: The δ of the claim.
        confidence: The probability that the bound holds.
        seed: Fixes the split of the runs. Choose it before seeing any result.
    """
    check_audit_options(claimed_epsilon, delta, confidence, seed)
    delta, confidence = float(delta), float(confidence)
    claim = None if claimed_epsilon is None else float(claimed_epsilon)
    outputs = parse_outputs(outputs_a, outputs_b)

    if outputs.single_bit:
        # One bit has only two events, so nothing is learnt and every run counts. Both events, in both
        # directions, rest on the same four limits.
        error, counted_share = (1 - confidence) / 4, 1.0
        bound, event, a, b = _audit_bit(outputs, delta, error)
    else:
        error, counted_share = (1 - confidence) / 2, 1 - _LEARNING_SHARE
        bound, event, a, b = _audit_split(outputs, delta, error, np.random.default_rng(seed))

    largest = largest_bound(a.runs, b.runs, delta, error)
    if claim is not None and largest <= claim:
        needed = (math.floor(runs_to_exceed(claim, delta, error)) + 2) / counted_share
        enough = f"{math.ceil(needed):,}" if needed < 1e15 else "10^15"
        warnings.warn(
            f"Too few runs to refute epsilon = {claim:g}: even a mechanism with no privacy would get a bound "
            f"of only {largest:.3g}. Give at least {enough} runs a side, and many more for a subtle fault.",
            AssumptionWarning,
            stacklevel=2,
        )
    violated = None if claim is None else bound > claim
    return AuditResult(bound, violated, largest, claim, delta, confidence, event, *a, *b)


def check_audit_options(claimed_epsilon: Any, delta: Any, confidence: Any, seed: Any) -> None:
    """Raise OptionError unless every option is in range."""

    def real(value: Any) -> bool:
        return isinstance(value, numbers.Real) and not isinstance(value, bool)

    if claimed_epsilon is not None and not (real(claimed_epsilon) and 0 <= claimed_epsilon < math.inf):
        raise OptionError(f"claimed_epsilon must be a finite number, 0 or more, not {claimed_epsilon!r}.")
    if not (real(delta) and 0 <= delta < 1):
        raise OptionError(f"delta must be at least 0 and below 1, not {delta!r}.")
    if not (real(confidence) and 0 < confidence < 1):
        raise OptionError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    if seed is not None and not (real(seed) and isinstance(seed, int | np.integer) and seed >= 0):
        raise OptionError(f"seed must be a whole number, 0 or more, not {seed!r}.")


def _audit_bit(outputs: Outputs, delta: float, error: float) -> tuple[float, str, Count, Count]:
    findings = []
    for value in (True, False):
        a, b = (Count(int(np.count_nonzero(side == value)), len(side)) for side in (outputs.a, outputs.b))
        bound = max(epsilon_bound(a, b, delta, error), epsilon_bound(b, a, delta, error))
        findings.append((bound, f"the output is {str(value).lower()}", a, b))
    return max(findings)


def _audit_split(
    outputs: Outputs, delta: float, error: float, rng: np.random.Generator
) -> tuple[float, str, Count, Count]:
    # Stored runs may be sorted, so deal them at random. Sides of one length are dealt alike: runs that
    # share a random seed row by row then never fall on both sides of the split.
    order_a = rng.permutation(len(outputs.a))
    order_b = order_a if len(outputs.b) == len(order_a) else rng.permutation(len(outputs.b))
    (learn_a, count_a), (learn_b, count_b) = (
        np.split(side[order], [max(2, int(_LEARNING_SHARE * len(side)))])
        for side, order in ((outputs.a, order_a), (outputs.b, order_b))
    )
    event = choose_event(replace(outputs, a=learn_a, b=learn_b), delta, rng)
    a, b = Count(event.hits(count_a), len(count_a)), Count(event.hits(count_b), len(count_b))
    likelier, rarer = (a, b) if event.likelier_on_a else (b, a)
    return epsilon_bound(likelier, rarer, delta, error), event.description, a, b
