"""The permutation test that pays for each of its statistics."""

from dataclasses import replace
from typing import Any

from dpstats._privacy.policy import Once
from dpstats._privacy.split import by_basic_composition
from dpstats._privacy.watch import Question
from dpstats._result import Result
from dpstats.baselines import _setup

_OWN = (*_setup.PERMUTED_KERNEL, "delta", "permutations", "randomized")


@_setup.baseline(_OWN)
def naive(x: Any, y: Any, test: str = "mmd", *, epsilon: float, **options: Any) -> Result:
    """Run the permutation test that pays for each of its B + 1 statistics, by basic composition.

    The guarantee and the false-alarm rate are both proven, but the noise is (B + 1)/2 times that of the
    paper's test.

    Returns
    -------
    dpstats.Result
        ``reject`` is the decision.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 400))
    >>> dpstats.baselines.naive(x, y + 3, epsilon=10, n_permutations=19).reject
    True
    """
    parsed, engine = _setup.parse("naive", test, {**options, "epsilon": epsilon}, _OWN)
    assert parsed.guarantee is not None
    equivalent = by_basic_composition(parsed.guarantee, parsed.level.permutations() + 1)
    # The number of bins follows the noise that is really added, and a checkpoint follows the bins.
    planned = replace(parsed, policy=Once(equivalent))
    with _setup.measured(lambda statistic: statistic, planned, x, y, engine) as summary:
        # The paper pays Δ for every statistic, the observed one included.
        tested = summary.tested
        tested = replace(tested, sensitivity=replace(tested.sensitivity, observed_share=1.0))
        return replace(
            replace(summary, tested=tested).answer(Question()),
            method=None,
            **_setup.facts("naive", parsed, summary),
        )
