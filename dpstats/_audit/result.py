"""What an audit of a mechanism found, from the counts of its events."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, NoReturn

from dpstats._audit.bound import MOST_RUNS, Count, largest_bound, limits_bound, runs_to_refute
from dpstats._audit.claims import Claim, ConcentratedClaim, GaussianClaim
from dpstats._audit.learning.events import NOTHING_VARIES
from dpstats._audit.learning.scores import has_classifiers
from dpstats._audit.text import ascii_scale, audit_text
from dpstats.errors import AssumptionWarning, no_truth_value

Method = Callable[[Count, Count, Claim, float], float]

_NO_CLASSIFIERS = (
    "scikit-learn is not installed, so no classifier was fitted. The bound holds, but may be lower than it "
    'could be. In a clone of dpstats, run: pip install ".[audit]"'
)
_CONSTANT = (
    "Every run gave the same output on both inputs. Check that the mechanism returns its answer, and that "
    'the inputs differ in what it reads: a count needs neighbours="records".'
)
_OPAQUE = (
    "The outputs hold text, or members of a set, that differ in nearly every run, so a leak in them would go "
    "unseen. Return the numbers behind them, and leave out identifiers of runs."
)


@dataclass(frozen=True)
class AuditResult:
    """What an audit of a mechanism found. It describes the outputs, and is not itself private.

    It prints in plain words. It has no truth value, so test `verdict`.

    Attributes
    ----------
    verdict : {"violated", "consistent", "inconclusive"} or None
        "violated" if the bound exceeds the claim, and "consistent" if it does not, though these runs could
        have refuted the claim. "inconclusive" if they could not: they were too few, or all alike, or hold
        text that never recurs. It is None without a claim.
    violated : bool or None
        Whether the verdict is "violated". It is None without a claim.
    claim : float or None
        The claimed figure.
    bound : float
        The lower bound on that figure.
    scale : str
        What both measure: ε, Rényi ε, ρ or μ.
    epsilon_lower_bound : float
        The lower bound on ε at `delta`, whatever the kind of claim.
    implied_epsilon : float or None
        For a Gaussian claim: the ε at `delta` of a Gaussian mechanism whose μ is `bound`. It bounds the true
        ε only if the mechanism is of that shape.
    max_detectable, max_detectable_epsilon : float
        The `bound` and the `epsilon_lower_bound` that a mechanism with no privacy would get from this many
        runs.
    claimed_epsilon, claimed_rho, renyi_order : float or None
        The claim, as given.
    delta, confidence : float
        The claim's δ, and the chance that the bounds hold.
    event : str
        The event that tells the inputs apart, in words.
    hits_a, hits_b : int
        How often it occurred on each input.
    counted_a, counted_b : int
        Out of how many runs, which were kept for counting.
    bound_without_low_bits : float
        The bound from the best event in the values alone.
    low_bits_only : bool
        Whether the low bits refute the claim and the values do not. Without a claim, whether they give over
        twice the values' bound.
    pair : tuple or None
        The inputs A and B, from `audit_function`.
    neighbour : str or None
        For a table of people: how B differs from A, in words.
    evidence : tuple of float
        From `audit_function`: the logarithms of e-values against the claim, which a job adds up over nights.
    notes : tuple of str
        What weakened the audit, such as the lack of scikit-learn.

    Examples
    --------
    A mechanism that answers truthfully has no privacy, but 1,000 runs a side can show only so much:

    >>> import dpstats
    >>> result = dpstats.audit_mechanism([True] * 1000, [False] * 1000, claimed_epsilon=1)
    >>> result.verdict, round(result.bound, 1), result.bound == result.max_detectable
    ('violated', 5.4, True)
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
    verdict: str | None = None
    claim: float | None = None
    bound: float = 0.0
    scale: str = "ε"
    max_detectable: float = 0.0
    claimed_rho: float | None = None
    renyi_order: float | None = None
    low_bits_only: bool = False
    bound_without_low_bits: float = 0.0
    pair: tuple[Any, Any] | None = field(default=None, compare=False)
    notes: tuple[str, ...] = ()
    neighbour: str | None = None
    implied_epsilon: float | None = None
    evidence: tuple[float, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name. For a table of people, "pair" is None, and "neighbour" stands in for it.

        Examples
        --------
        >>> import dpstats
        >>> result = dpstats.audit_mechanism([True] * 1000, [False] * 1000, claimed_epsilon=1)
        >>> result.to_dict()["event"]
        'the output is true'
        """
        shown = replace(self, pair=None) if self.neighbour else self
        return {one.name: _plain(getattr(shown, one.name)) for one in fields(self)}

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".verdict")

    def __str__(self) -> str:
        return audit_text(self, is_membership=False)


class Counted(NamedTuple):
    """An event's counts. Its direction and its method were chosen before they were seen."""

    description: str
    a: Count
    b: Count
    likelier_on_a: bool
    method: Method = limits_bound

    def bound(self, claim: Claim, error: float) -> float:
        likelier, rarer = (self.a, self.b) if self.likelier_on_a else (self.b, self.a)
        return self.method(likelier, rarer, claim, error)


def conclude(
    counted: Sequence[Counted],
    claim: Claim,
    confidence: float,
    error: float,
    counted_share: float,
    pair: tuple[Any, Any] | None = None,
    opaque: bool = False,
) -> AuditResult:
    """The first event alone decides. If it reads low bits, a second follows that does not.

    `opaque` outputs have a part that no event can look into.
    """
    event, plain = counted[0], counted[-1]
    bound, plain_bound = event.bound(claim, error), plain.bound(claim, error)
    largest = largest_bound(event.a.runs, event.b.runs, claim, error)
    verdict = claim.verdict(bound, largest)
    if verdict == "inconclusive":
        needed = runs_to_refute(claim, error)
        enough = f"{math.ceil((needed + 1) / counted_share):,}" if needed < MOST_RUNS else "10^15"
        warnings.warn(
            f"Too few runs to refute {ascii_scale(claim.scale)} = {claim.figure:g}: even a mechanism with no "
            f"privacy would get a bound of only {largest:.3g}. Give at least {enough} runs a side, and many "
            "more for a subtle fault.",
            AssumptionWarning,
            stacklevel=3,
        )
    notes = [] if has_classifiers() or counted_share == 1 else [_NO_CLASSIFIERS]
    if opaque and verdict != "violated":
        verdict = verdict and "inconclusive"
        notes.append(_OPAQUE)
        warnings.warn(_OPAQUE, AssumptionWarning, stacklevel=3)
    if event.description == NOTHING_VARIES:
        verdict = verdict and "inconclusive"
        notes.append(_CONSTANT)
        warnings.warn(_CONSTANT, AssumptionWarning, stacklevel=3)
    # Without a claim to measure against, the low bits must show far more than the values do.
    line = bound / 2 if claim.figure is None else claim.figure
    low_bits_only = event is not plain and plain_bound <= line < bound
    aside = f" (only the low bits leak this much; the values alone give {plain_bound:.3g})"
    pure, is_rho = Claim(None, claim.delta), isinstance(claim, ConcentratedClaim)
    return AuditResult(
        event.bound(pure, error),
        None if verdict is None else verdict == "violated",
        largest_bound(event.a.runs, event.b.runs, pure, error),
        None if is_rho or isinstance(claim, GaussianClaim) else claim.figure,
        claim.delta,
        float(confidence),
        event.description + (aside if low_bits_only else ""),
        *event.a,
        *event.b,
        verdict=verdict,
        claim=claim.figure,
        bound=bound,
        scale=claim.scale,
        max_detectable=largest,
        claimed_rho=claim.figure if is_rho else None,
        renyi_order=getattr(claim, "order", None),
        low_bits_only=low_bits_only,
        bound_without_low_bits=plain_bound,
        pair=pair,
        notes=tuple(notes),
        implied_epsilon=claim.epsilon(bound) if isinstance(claim, GaussianClaim) else None,
    )


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    is_plain = isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else repr(value)
