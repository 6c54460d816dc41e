"""Subsample and aggregate: run the ordinary test on disjoint subsets, and privatize the vote."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import stats

from dpstats import _values as values
from dpstats._execution.engine import Engine
from dpstats._options import SHARE
from dpstats._privacy import votes
from dpstats._privacy.guarantee import Level
from dpstats._result import Result
from dpstats._statistics.options import PermutationOptions
from dpstats.baselines import _setup
from dpstats.baselines._sarrm_rule import VotingRule, choose_rule
from dpstats.baselines._subtests import Rejections
from dpstats.errors import DataError, OptionError


class _FlippedResult(Result):
    def _noise_in_words(self) -> str:
        return f"each vote is flipped with a chance of {self.noise_scale:.3g}"


@_setup.baseline(_setup.PERMUTED_KERNEL)
def tot(
    x: Any,
    y: Any,
    test: str = "mmd",
    *,
    epsilon: float,
    subsets: int | None = None,
    sub_alpha: float | None = None,
    **options: Any,
) -> Result:
    """Run the test of tests (Kazan et al. 2023): a binomial test, with Tulap noise, of the rejecting subsets.

    It is ε-private and keeps its false-alarm rate for any `subsets` and `sub_alpha` that are chosen without
    the data. The defaults are the paper's heuristics.

    Parameters
    ----------
    subsets : int, optional
        The number of disjoint subsets to test. The default is the square root of the smaller sample's size.
    sub_alpha : float, optional
        The level of each subset's test. The default is 5 times `alpha`, but at most 1/2.

    Returns
    -------
    dpstats.Result
        ``reject`` is the decision.

    Raises
    ------
    DataError
        If a sample has fewer than two records for each subset.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 400))
    >>> dpstats.baselines.tot(x, y + 3, epsilon=2, n_permutations=99).reject
    True
    """
    parsed, engine = _parse("tot", test, epsilon, options)
    count = None if subsets is None else values.whole(1)("subsets", subsets)
    level = min(5 * parsed.level.alpha, Fraction(1, 2))
    if sub_alpha is not None:
        level = SHARE("sub_alpha", sub_alpha)
    vote = _Vote(
        lambda size: count or min(round(math.sqrt(size)), size // 2), level, None, "Use fewer subsets."
    )
    return _run("tot", x, y, engine, parsed, vote)


@_setup.baseline(_setup.PERMUTED_KERNEL)
def sarrm(
    x: Any, y: Any, test: str = "mmd", *, epsilon: float, fewest_subsets: int = 3, **options: Any
) -> Result:
    """Take a majority of flipped votes: subsampled and aggregated randomised response (SARRM).

    The test is that of Peña and Barrientos (2022). It is ε-private and keeps its false-alarm rate. `epsilon`
    and `alpha` dictate how many subsets vote: about 7/ε at a small ε. Each needs two records of each sample,
    so on less data SARRM **cannot run**.

    Parameters
    ----------
    fewest_subsets : int, default 3
        The least number of subsets, from 3 to 1,000,000.

    Returns
    -------
    dpstats.Result
        ``reject`` is the decision, and ``noise_scale`` is the chance that a vote is flipped.

    Raises
    ------
    DataError
        If a sample has fewer than two records for each subset.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 400))
    >>> dpstats.baselines.sarrm(x, y + 3, epsilon=5, fewest_subsets=21, n_permutations=99).reject
    True
    """
    parsed, engine = _parse("sarrm", test, epsilon, options)
    rule = _rule(parsed, fewest_subsets)
    return _run("sarrm", x, y, engine, parsed, _Vote.of(rule, rule.flip))


@_setup.baseline(_setup.PERMUTED_KERNEL, sarrm)
def tot_sarrm(
    x: Any, y: Any, test: str = "mmd", *, epsilon: float, fewest_subsets: int = 3, **options: Any
) -> Result:
    """Run `tot` with the subsets and the subsets' level that `sarrm` would choose.

    Returns
    -------
    dpstats.Result
        ``reject`` is the decision.

    Raises
    ------
    DataError
        If a sample has fewer than two records for each subset.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 400))
    >>> dpstats.baselines.tot_sarrm(x, y + 3, epsilon=5, fewest_subsets=21, n_permutations=99).reject
    True
    """
    parsed, engine = _parse("tot_sarrm", test, epsilon, options)
    return _run("tot_sarrm", x, y, engine, parsed, _Vote.of(_rule(parsed, fewest_subsets), None))


def tulap_pvalue(noisy: Fraction, subsets: int, sub_alpha: float, epsilon: float) -> float:
    """P(Binomial(subsets, sub_alpha) + Tulap ≥ noisy). Tulap is discrete Laplace plus a uniform on ±1/2."""
    counts, whole = np.arange(subsets + 1), round(noisy)
    needed = float(whole) - counts  # What the discrete part must reach.
    beyond = np.exp(-epsilon * np.where(needed >= 0, needed + 1, -needed)) / (1 + math.exp(-epsilon))
    exactly = np.exp(-epsilon * np.abs(needed)) * math.tanh(epsilon / 2)
    tail = np.where(needed >= 0, beyond, 1 - beyond) + exactly * (0.5 - float(noisy - whole))
    return float(stats.binom.pmf(counts, subsets, sub_alpha) @ tail)


@dataclass(frozen=True)
class _Vote:
    subsets: Callable[[int], int]  # For the size of the smaller sample.
    sub_alpha: Fraction
    flip: Fraction | None  # None: Tulap noise on the count.
    advice: str

    @classmethod
    def of(cls, rule: VotingRule, flip: Fraction | None) -> "_Vote":
        advice = "SARRM's rule asks for that many at this epsilon and alpha: raise one of them, or use tot."
        return cls(lambda _: rule.subsets, Fraction(rule.sub_alpha), flip, advice)


def _parse(
    baseline: str, test: str, epsilon: float, options: dict[str, Any]
) -> tuple[PermutationOptions, Engine | None]:
    return _setup.parse(baseline, test, {**options, "epsilon": epsilon}, _setup.PERMUTED_KERNEL)


def _rule(options: PermutationOptions, fewest_subsets: int) -> VotingRule:
    assert options.guarantee is not None
    fewest = values.whole(3, 10**6)("fewest_subsets", fewest_subsets)
    return choose_rule(float(options.guarantee.epsilon), float(options.level.alpha), fewest)


def _run(
    baseline: str, x: Any, y: Any, engine: Engine | None, options: PermutationOptions, vote: _Vote
) -> Result:
    assert options.guarantee is not None
    epsilon, level = options.guarantee.epsilon, Level(vote.sub_alpha, options.level.permutations())
    if level.ranks(options.level.permutations(), 1) < 1:
        raise OptionError(
            f"Each subset is tested at a level of {float(level.alpha):.3g}, and could never reject with "
            f"n_permutations={options.level.permutations()}. "
            f"Use at least {math.ceil(1 / level.alpha) - 1} permutations."
        )

    def subsets_for(size: int) -> int:
        subsets = vote.subsets(size)
        if size < 2 * subsets:
            raise DataError(
                f"{baseline.upper().replace('_', '-')} cannot run on {size:,} records: its {subsets:,} "
                f"subsets need at least {2 * subsets:,} in each sample. {vote.advice}"
            )
        return subsets

    with _setup.measured(
        lambda main: Rejections.like(main, subsets_for, level), options, x, y, engine
    ) as summary:
        tested = summary.tested
        rejections = int(tested.values.item())
        subsets = vote.subsets(min(tested.statistic.n, tested.statistic.m))
        if vote.flip is None:
            noisy = votes.tulap_count(rejections, epsilon)
            reject = tulap_pvalue(noisy, subsets, float(level.alpha), float(epsilon)) <= options.level.alpha
        else:
            reject = votes.randomized_majority(rejections, subsets, vote.flip)
        return (Result if vote.flip is None else _FlippedResult)(
            reject=reject,
            n_permutations=level.permutations(),
            sensitivity=float(tested.sensitivity.exact[0]),
            noise_scale=float(1 / epsilon if vote.flip is None else vote.flip),
            **_setup.facts(baseline, options, summary),
        )
