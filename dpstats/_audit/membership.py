"""`audit_membership`: a bound on ε from one training run (Steinke, Nasr and Jagielski, 2023).

Each canary is put in the training data by a fair coin. Under ε-privacy the number of right guesses out of r
is then at most Binomial(r, exp(ε) / (1 + exp(ε))) in law, however the guesses are made from the model.
"""

import math
import warnings
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtr, bdtrc, expit

from dpstats._audit.bound import Count
from dpstats._audit.claims import Claim, GaussianClaim
from dpstats._audit.mechanism import audit_mechanism
from dpstats._audit.one_run import gaussian_bound
from dpstats._audit.options import check_membership_options, check_seed
from dpstats._audit.text import ascii_scale, audit_text
from dpstats._docstrings import documented
from dpstats._values import whole
from dpstats.errors import AssumptionWarning, DataError, OptionError, no_truth_value

_FEWEST_GUESSES = 16
_UNFAIR = 1e-7  # Fair coins are refused this rarely.
_REPORTED_RATES = (0.001, 0.01, 0.1)


@dataclass(frozen=True)
class MembershipResult:
    """What one training run gave away about its canaries. It is not private.

    It prints in plain words. It has no truth value, so test `verdict`.

    Attributes
    ----------
    verdict : {"violated", "consistent", "inconclusive"} or None
        "violated" if the bound exceeds the claim, and "consistent" if it does not. "inconclusive" if so few
        canaries could not have refuted the claim, or all have one score. It is None without a claim.
    violated : bool or None
        Whether the verdict is "violated". It is None without a claim.
    claim : float or None
        The claimed figure.
    bound : float
        The lower bound on that figure.
    scale : str
        What both measure: ε or μ.
    epsilon_lower_bound : float
        The lower bound on the training's ε at `delta`, whatever the kind of claim.
    implied_epsilon : float or None
        For a Gaussian claim: the ε at `delta` of a Gaussian mechanism whose μ is `bound`.
    max_detectable_epsilon : float
        The `epsilon_lower_bound` that perfect scores would get.
    claimed_epsilon : float or None
        The claimed ε, as given.
    delta, confidence : float
        The claim's δ, and the chance that the bounds hold.
    event : str
        The guesses behind the bound, in words.
    right, guesses : int
        How many of those guesses were right, and how many there were.
    canaries, members : int
        How many canaries there are, and how many of them were trained on.
    auc : float
        The chance that a member scores above a canary that was left out, with a tie counting half.
    private : bool
        Always false, to warn whoever reads a stored result.
    notes : tuple of str
        What weakened the audit.

    Examples
    --------
    >>> import dpstats
    >>> member = dpstats.canary_coins(1000, seed=0)
    >>> result = dpstats.audit_membership(member, member, claimed_epsilon=1)  # A perfect attack.
    >>> result.verdict, result.right, result.guesses, result.auc
    ('violated', 1000, 1000, 1.0)
    """

    epsilon_lower_bound: float
    verdict: str | None
    violated: bool | None
    max_detectable_epsilon: float
    claimed_epsilon: float | None
    delta: float
    confidence: float
    event: str
    right: int
    guesses: int
    canaries: int
    members: int
    auc: float
    _roc: tuple[np.ndarray, np.ndarray] = field(repr=False, compare=False)
    scale: str = "ε"
    private: bool = False
    notes: tuple[str, ...] = ()
    claim: float | None = None
    bound: float = 0.0
    implied_epsilon: float | None = None

    def tpr_at(self, fpr: float) -> float:
        """Give the attack's true-positive rate at a false-positive rate.

        Parameters
        ----------
        fpr : float
            The share of the left-out canaries that may be flagged, from 0 to 1.

        Returns
        -------
        float
            The largest share of the members that a threshold finds while it flags at most `fpr` of the
            others.

        Examples
        --------
        >>> import dpstats
        >>> member = dpstats.canary_coins(1000, seed=0)
        >>> result = dpstats.audit_membership(member, member, claimed_epsilon=1)  # A perfect attack.
        >>> result.tpr_at(0.01)
        1.0
        """
        if isinstance(fpr, bool) or not isinstance(fpr, int | float | np.number) or not 0 <= fpr <= 1:
            raise OptionError(f"fpr must be a share from 0 to 1, such as 0.01, not {fpr!r}.")
        false, true = self._roc
        return float(true[np.searchsorted(false, fpr, side="right") - 1])

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name, and "tpr_at" with the true-positive rates that are usually reported.

        Examples
        --------
        >>> import dpstats
        >>> member = dpstats.canary_coins(1000, seed=0)
        >>> result = dpstats.audit_membership(member, member, claimed_epsilon=1)  # A perfect attack.
        >>> result.to_dict()["tpr_at"]
        {'0.001': 1.0, '0.01': 1.0, '0.1': 1.0}
        """
        names = [one.name for one in fields(self) if one.name != "_roc"]
        rates = {f"{rate:g}": self.tpr_at(rate) for rate in _REPORTED_RATES}
        return {name: getattr(self, name) for name in names} | {"tpr_at": rates, "notes": list(self.notes)}

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".verdict")

    def __str__(self) -> str:
        return audit_text(self, is_membership=True)


class _Guesses(NamedTuple):
    """How many of the highest scores are called members, and how many of the lowest are not."""

    top: int
    bottom: int


def canary_coins(count: int, *, seed: int | None = None) -> np.ndarray:
    """Toss a fair coin for each canary, to decide whether it is trained on.

    Parameters
    ----------
    count : int
        The number of canaries, up to 1e9.
    seed : int, optional
        Fixes the coins. By default they are fresh.

    Returns
    -------
    numpy.ndarray of bool
        Train on the canaries marked True, and give `audit_membership` the scores of all of them.

    Examples
    --------
    >>> import dpstats
    >>> dpstats.canary_coins(4, seed=0)
    array([False,  True,  True,  True])
    """
    check_seed(seed)
    return np.random.default_rng(seed).random(int(whole(1, 10**9)("count", count))) < 0.5


@documented(audit_mechanism)
def audit_membership(
    scores: Any,
    member: Any,
    *,
    claimed_epsilon: float | None = None,
    claimed_mu: float | None = None,
    delta: float = 0.0,
    confidence: float = 0.95,
    guesses: int | None = None,
) -> MembershipResult:
    """Bound the privacy loss of a training procedure from below, from one run of it.

    Make up many records, called canaries, and let `canary_coins` choose those to train on. Then score them
    all with the model. The claim is for adding or removing one canary. The result is not private.

    Parameters
    ----------
    scores : array_like
        One number for each canary, computed from the model and not from `member`. A higher score guesses a
        member, so use minus the loss. Scores with only two values are taken as guesses, and so are 1, -1 and
        0 for no guess.
    member : array_like of bool
        Whether each canary was trained on, as `canary_coins` drew it.
    guesses : int, optional
        Guess on this many canaries, half of them from each end. By default several numbers are tried, and
        share the confidence. Choose it before you see any result.

    Returns
    -------
    MembershipResult
        The bound, the verdict, and how well the scores tell members from the others.

    Raises
    ------
    DataError
        If fair coins would not give this share of members, or the members score far lower than the others.

    References
    ----------
    T. Steinke, M. Nasr and M. Jagielski, "Privacy Auditing with One (1) Training Run", 2023.

    Examples
    --------
    This model interpolates its training points, and so gives them away:

    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.arange(1000), np.random.default_rng(0).normal(size=1000)
    >>> member = dpstats.canary_coins(1000, seed=0)
    >>> loss = (np.interp(x, x[member], y[member]) - y) ** 2
    >>> dpstats.audit_membership(-loss, member, claimed_epsilon=1).verdict
    'violated'
    """
    claim = check_membership_options(
        claimed_epsilon=claimed_epsilon, claimed_mu=claimed_mu, delta=delta, confidence=confidence
    )
    scores, member = _parse(scores, member)
    count = len(member)
    plans, adaptive = _plans(scores, None if guesses is None else whole(1, count)("guesses", guesses), claim)
    # Where the number of guesses varies, the binomial tail and the term for δ may each be at their largest
    # for different scores. Half the error then covers each.
    error = (1 - confidence) / len(plans) / (2 if adaptive and claim.delta else 1)

    # Rows may be sorted by membership, so their order must not settle ties.
    shuffled = np.random.default_rng().permutation(count)
    ranked = member[shuffled[np.argsort(scores[shuffled], kind="stable")]]
    counts = _right_guesses(ranked, plans)
    bounds = [_bound(one, count, claim, error) for one in counts]
    best = int(np.argmax(bounds))
    # A plan's numbers of guesses seldom match the coins, so even perfect scores get some wrong.
    perfect = (
        [Count(one.runs, one.runs) for one in counts] if adaptive else _right_guesses(np.sort(member), plans)
    )
    largest = max(_bound(one, count, claim, error) for one in perfect)
    verdict = claim.verdict(bounds[best], largest)
    false, true = _roc(scores, member)
    auc, members = float(np.trapezoid(true, false)), int(member.sum())
    standard_error = math.sqrt((count + 1) / (12 * members * (count - members)))  # Of blind scores' AUC.
    if verdict != "violated" and auc < 0.5 - 6 * standard_error:
        raise DataError(
            f"The members score far lower than the others (the AUC is {auc:.3f}), so the audit would miss "
            "what the scores give away. A higher score must mean a member: negate a loss."
        )
    notes = []
    if verdict == "inconclusive":
        advice = "Use more canaries: the number needed grows as exp(epsilon)."
        if (
            type(claim) is Claim
            and claim.verdict(0, max(guessing_bound(one, count, 0, error) for one in perfect)) != verdict
        ):
            advice = (
                f"The cause is delta = {claim.delta:g}, which must be far below 1 - confidence. Lower the "
                "confidence: in a job, raise false_alarms_per_year in [audits], or audit less often."
            )
        notes.append(
            f"These canaries cannot refute {ascii_scale(claim.scale)} = {claim.figure:g}: even with perfect "
            f"scores, the bound would be only {largest:.3g}. {advice}"
        )
    if (scores == scores[0]).all():
        verdict = verdict and "inconclusive"
        notes.append("Every canary has the same score, so the scores can show nothing. Check the attack.")
    for note in notes:
        warnings.warn(note, AssumptionWarning, stacklevel=2)
    in_epsilon = (
        max(guessing_bound(one, count, claim.delta, error) for one in some) for some in (counts, perfect)
    )
    lower, reach = (bounds[best], largest) if type(claim) is Claim else in_epsilon
    return MembershipResult(
        lower,
        verdict,
        None if verdict is None else verdict == "violated",
        reach,
        claim.figure if type(claim) is Claim else None,
        claim.delta,
        float(confidence),
        _describe(plans[best], counts[best]),
        *counts[best],
        count,
        members,
        auc,
        (false, true),
        claim.scale,
        notes=tuple(notes),
        claim=claim.figure,
        bound=bounds[best],
        implied_epsilon=claim.epsilon(bounds[best]) if isinstance(claim, GaussianClaim) else None,
    )


def _bound(right: Count, canaries: int, claim: Claim, error: float) -> float:
    if isinstance(claim, GaussianClaim):
        return gaussian_bound(right, canaries, error)
    return guessing_bound(right, canaries, claim.delta, error)


def _right_guesses(ranked: np.ndarray, plans: list[_Guesses]) -> list[Count]:
    """`ranked` has the coins, from the lowest score to the highest."""
    return [
        Count(int(ranked[len(ranked) - top :].sum() + (~ranked[:low]).sum()), top + low) for top, low in plans
    ]


def guessing_bound(right: Count, canaries: int, delta: float, error: float) -> float:
    """The largest ε under which so many right guesses have a chance of at most `error`.

    With W the binomial count and v the right guesses, the chance is at most
    `P(W ≥ v) + 2 δ canaries max_i P(v - i ≤ W < v) / i`.
    """
    share = right.low(error)
    pure = math.log(share / (1 - share)) if share > 0.5 else 0.0
    if not delta or not pure:
        return pure
    # No count further down is likely enough to matter, since the binomial's mean is at least half its size.
    steps = np.arange(1, min(right.hits, right.hits - right.runs // 2 + 10 * math.isqrt(right.runs)) + 1)

    def excess(epsilon: float) -> float:
        tails = bdtrc(right.hits - 1 - np.r_[0, steps], right.runs, expit(epsilon))
        return float(tails[0] + 2 * delta * canaries * np.max((tails[1:] - tails[0]) / steps)) - error

    if excess(0) >= 0:
        return 0.0
    return pure if excess(pure) <= 0 else float(brentq(excess, 0, pure, xtol=1e-9))


def _plans(scores: np.ndarray, guesses: int | None, claim: Claim) -> tuple[list[_Guesses], bool]:
    """What to try, and whether the scores had a say in how many guesses that makes."""
    if guesses is not None:
        return [_Guesses(guesses - guesses // 2, guesses // 2)], False
    if isinstance(claim, GaussianClaim):  # Its bound needs fixed numbers, and gains most from both tails.
        halves = np.geomspace(max(len(scores) / 200, 1), max(len(scores) / 8, 1), 4).astype(int)
        return [_Guesses(half, half) for half in dict.fromkeys(halves.tolist())], False
    values, counts = np.unique(scores, return_counts=True)
    if len(values) == 2 or values.tolist() == [-1, 0, 1]:
        top, bottom = int(counts[-1]), int(counts[0])
        if min(top, bottom) >= (top + bottom) / 5:
            return [_Guesses(top, bottom)], len(values) == 3
        # Half of the canaries are members, so the commoner guess is little better than a coin.
        return [_Guesses(top, bottom), _Guesses(top, 0) if top < bottom else _Guesses(0, bottom)], True
    half = len(scores) // 2
    plans = [_Guesses(len(scores) - half, half)]
    while half >= _FEWEST_GUESSES:
        # A loss often gives away only those that were left out, and a match only those that were not.
        plans += [_Guesses(half - half // 2, half // 2), _Guesses(half, 0), _Guesses(0, half)]
        half = half * 2 // 5
    return plans, False


def _describe(plan: _Guesses, right: Count) -> str:
    parts = [f"the {plan.top:,} highest scores are members"] if plan.top else []
    parts += [f"the {plan.bottom:,} lowest scores are not members"] if plan.bottom else []
    return f"the guess that {' and '.join(parts)} is right for {right.hits:,} of {right.runs:,}"


def _roc(scores: np.ndarray, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false-positive and true-positive rates of every threshold, from the highest down."""
    ranks = np.unique(scores, return_inverse=True)[1]
    false, true = (
        np.r_[0, np.cumsum(np.bincount(ranks, side)[::-1])] / side.sum() for side in (~member, member)
    )
    return false, true


def _parse(scores: Any, member: Any) -> tuple[np.ndarray, np.ndarray]:
    scores, member = _vector("scores", scores), _vector("member", member)
    if len(scores) != len(member):
        raise DataError(
            f"There are {len(scores):,} scores but {len(member):,} values of member. Give one of each for "
            "every canary."
        )
    if not (np.isin(member, (0, 1)).all() or np.isin(member, (-1, 1)).all()):
        raise DataError("member must be true or false (or 1 or 0) for each canary.")
    member = member == 1
    members, count = int(member.sum()), len(member)
    if members in (0, count) or 2 * bdtr(min(members, count - members), count, 0.5) < _UNFAIR:
        raise DataError(
            f"{members:,} of the {count:,} canaries are members. The bound holds only if a fair coin put "
            "each one in or left it out, and both kinds are scored. Draw the coins with dpstats.canary_coins."
        )
    return scores, member


def _vector(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError):
        array = np.array("")
    if array.dtype.kind not in "biuf" or not array.ndim or array.size != len(array):
        raise DataError(f"{name} must hold one number or boolean for each canary.")
    if (missing := np.flatnonzero(np.isnan(array) | np.ma.getmask(values))).size:
        raise DataError(
            f"{name} has a missing value, for canary {missing[0] + 1:,}. Every canary needs one, since "
            "dropping any would bias the audit."
        )
    return array.ravel()
