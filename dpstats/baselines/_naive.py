"""The permutation test that pays for each of its statistics."""

from dataclasses import replace
from typing import Any

from dpstats._ipm.dealt import dealt_records
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._result import Result
from dpstats.baselines import _setup


def naive(x: Any, y: Any, test: str = "mmd", *, epsilon: float, **options: Any) -> Result:
    """Split (ε, δ) evenly over the B + 1 statistics, by basic composition.

    The guarantee and the level are both proven, but the noise is (B + 1)/2 times that of the main test.
    It also takes `delta`, `permutations` and `randomized`.
    """
    also = (*_setup.PERMUTED_KERNEL, "delta", "permutations", "randomized")
    parsed = _setup.parse("naive", test, {**options, "epsilon": epsilon}, also)
    assert parsed.guarantee is not None
    count = parsed.level.permutations() + 1
    each = Guarantee(parsed.guarantee.epsilon / count, parsed.guarantee.delta / count)
    # The privatizer's Laplace scale is 2Δ/ξ, and each statistic is to have Δ/ξ for its own ξ.
    equivalent = Guarantee(2 * each.xi)
    # The number of bins follows the noise that is really added, and a checkpoint follows the bins.
    planned = replace(parsed, guarantee=equivalent)
    with dealt_records(x, y, planned, lambda pair: _setup.public_plan(pair, planned)) as dealt:
        plan = replace(_setup.public_plan(dealt.pair, planned), n=dealt.x.count, m=dealt.y.count)
        scheme, (kernels,) = plan.scheme(dealt.workspace.resources), plan.kernels(per_column=False)
        scheme.stage(dealt.workspace, dealt.x, dealt.y, dealt.scheme_secrets())
        bound = plan.sensitivity(scheme, [kernels])
        statistics, sensitivity = bound.cautious(scheme.statistics(kernels)), float(bound.delta[0])
        return Result(
            reject=privatizer.decide(statistics, bound.delta, equivalent, parsed.level),
            n_permutations=count - 1,
            sensitivity=sensitivity,
            noise_scale=privatizer.decision_noise_scale(sensitivity, equivalent),
            randomized=parsed.level.randomized,
            permutations=plan.permutations,
            **_setup.facts("naive", parsed, dealt.pair, plan.n, plan.m),
        )
