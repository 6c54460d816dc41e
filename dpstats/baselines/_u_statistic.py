"""The private permutation test on the unbiased estimates of MMD² and HSIC²."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from dpstats import _values as values
from dpstats._execution.rows import Stacked, spans
from dpstats._ipm.dealt import Dealt, dealt_records
from dpstats._options import Options
from dpstats._privacy import privatizer
from dpstats._privacy.sensitivity import ROUNDOFF, Sensitivity
from dpstats._result import Result
from dpstats._schemes.hsic_shifts import Shifts
from dpstats._schemes.hsic_sums import FixedPairs, row_sums
from dpstats._schemes.hsic_uniform import UniformHSIC
from dpstats._schemes.mmd_bins import Bins, _BinSums
from dpstats._schemes.scheme import Kernels
from dpstats._schemes.uniform import BATCH
from dpstats.baselines import _setup
from dpstats.errors import AssumptionWarning, DataError

# The paper shows that the sensitivity is c / min(n, m), for some c in these ranges.
_CONSTANTS = {"mmd": {"lower": 4, "upper": 8}, "hsic": {"lower": 2, "upper": 24}}
_UNPROVEN = "the sensitivity is at the lower end of its known range. The guarantee is not proven for that."


def u_statistic(
    x: Any, y: Any, test: str = "mmd", *, epsilon: float, sensitivity: str = "upper", **options: Any
) -> Result:
    """The main test, with the U-statistic in place of the square root of the V-statistic.

    `sensitivity="upper"` (8/n for MMD, 24/n for HSIC) is proven. `"lower"` (4/n and 2/n) is what the paper's
    experiments use; it carries **no proven guarantee**. The level holds for both.
    It also takes `delta` and `randomized`.
    """
    also = (*_setup.PERMUTED_KERNEL, "delta", "randomized")
    parsed = _setup.parse("u_statistic", test, {**options, "epsilon": epsilon}, also)
    assert parsed.guarantee is not None
    constant = _CONSTANTS[test][values.one_of("upper", "lower")("sensitivity", sensitivity)]
    caveats = (_UNPROVEN,) if sensitivity == "lower" else ()
    for caveat in caveats:
        warnings.warn(f"This test assumes that {caveat}", AssumptionWarning, stacklevel=2)
    with dealt_records(x, y, parsed, lambda pair: _setup.public_plan(pair, parsed)) as dealt:
        n, m = dealt.x.count, dealt.y.count
        statistics, error = unbiased_statistics(dealt, parsed)
        statistics[0] -= 2 * error  # Rounding cannot then favour the observed statistic.
        bound = Sensitivity(np.array([constant / min(n, m)]), np.zeros(1), np.array([error])).delta
        return Result(
            reject=privatizer.decide(statistics[None], bound, parsed.guarantee, parsed.level),
            n_permutations=len(statistics) - 1,
            sensitivity=float(bound[0]),
            noise_scale=privatizer.decision_noise_scale(float(bound[0]), parsed.guarantee),
            randomized=parsed.level.randomized,
            **_setup.facts("u_statistic", parsed, dealt.pair, n, m, caveats),
        )


def unbiased_statistics(dealt: Dealt, options: Options) -> tuple[np.ndarray, float]:
    """The B + 1 raw statistics, which are not safe to publish, and a bound on their rounding error."""
    plan = replace(_setup.public_plan(dealt.pair, options), n=dealt.x.count, m=dealt.y.count)
    if options.test == "hsic" and plan.n < 4:
        raise DataError("The U-statistic of HSIC needs at least 4 records.")
    scheme, (kernels,) = plan.scheme(dealt.workspace.resources), plan.kernels(per_column=False)
    scheme.stage(dealt.workspace, dealt.x, dealt.y, dealt.scheme_secrets())
    error = scheme.rounding(kernels).squared
    if isinstance(scheme, Bins):
        return _mmd(scheme, kernels), 2 * error + 32 * ROUNDOFF  # The absolute weights add up to 8 at most.
    assert isinstance(scheme, Shifts | UniformHSIC)
    # n/(n − 3) ≤ 4 times T², and two means of products of row means, with weights of at most 4 and 12.
    return _hsic(scheme, kernels), 16 * (error + (4 * plan.n + 64) * ROUNDOFF)


def _mmd(scheme: Bins, kernels: Kernels) -> np.ndarray:
    n, m, binning = scheme.design.n, scheme.design.m, scheme.binning
    sums = np.zeros((binning.groups, binning.groups))
    patches = scheme.workspace.total(_BinSums(Stacked(scheme.x, scheme.y), kernels[0], binning, scheme.tile))
    for (top, bottom, left, right), patch in patches.items():
        sums[top:bottom, left:right] += patch[0]
    sums = (sums + sums.T) / 2
    found = []
    for weights in binning.weights(scheme.design.permutations, scheme.secrets.deal):
        first, second = (weights > 0).astype(float), (weights < 0).astype(float)
        to_first, to_second = first @ sums, second @ sums
        found.append(  # k(x, x) = 1, so the diagonals add up to n and m.
            (np.vecdot(to_first, first) - n) / (n * (n - 1))
            + (np.vecdot(to_second, second) - m) / (m * (m - 1))
            - 2 * np.vecdot(to_first, second) / (n * m)
        )
    return np.concatenate(found)


def _hsic(scheme: Shifts | UniformHSIC, kernels: Kernels) -> np.ndarray:
    """The biased statistic, corrected with the row sums k and l of the two Gram matrices."""
    n = scheme.design.n
    sums = scheme.workspace.total(FixedPairs((scheme.x, scheme.y), kernels, 0, scheme.tile))
    k, l = row_sums(sums, 1, n)[:, 0]  # noqa: E741
    products = _row_products(scheme, k, l)
    trace = n**2 * scheme.statistics(kernels)[0] ** 2 + 2 / n * products - k.sum() * l.sum() / n**2
    # Now without the diagonals, which are all 1.
    trace, products = trace - n, products - k.sum() - l.sum() + n
    totals = (k.sum() - n) * (l.sum() - n)
    return (trace + totals / ((n - 1) * (n - 2)) - 2 * products / (n - 2)) / (n * (n - 3))


def _row_products(scheme: Shifts | UniformHSIC, k: np.ndarray, l: np.ndarray) -> np.ndarray:  # noqa: E741
    """Σ k[i] l[π(i)], for each of the scheme's permutations."""
    count = scheme.design.permutations
    if isinstance(scheme, UniformHSIC):
        orders = scheme.orders.rows
        return np.concatenate([l[orders.read(*some)] @ k for some in spans(count + 1, BATCH)])
    cycles = scheme.cycles
    of_k, of_l = (fft.rfft(side[: cycles.moving].reshape(-1, cycles.length)) for side in (k, l))
    moving = fft.irfft((of_k.conj() * of_l).sum(axis=0), cycles.length)
    return moving[cycles.shifts(count, scheme.secrets.deal)] + k[cycles.moving :] @ l[cycles.moving :]
