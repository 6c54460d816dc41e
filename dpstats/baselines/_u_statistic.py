"""The private permutation test on the unbiased estimates of MMD² and HSIC²."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from dpstats import _values as values
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._hypotheses.kernel.hsic.shifts import Shifts
from dpstats._hypotheses.kernel.hsic.sums import FixedPairs, row_sums
from dpstats._hypotheses.kernel.hsic.uniform import UniformHSIC
from dpstats._hypotheses.kernel.mmd.bins import Bins
from dpstats._hypotheses.kernel.scheme import Kernels
from dpstats._privacy.sensitivity import (
    ROUNDOFF,
    UNBIASED_HSIC,
    UNBIASED_MMD,
    Sensitivity,
    unbiased_sensitivity,
)
from dpstats._procedure.permuted import decision
from dpstats._result import Result
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.uniform import BATCH
from dpstats.baselines import _setup
from dpstats.errors import AssumptionWarning, DataError

_OWN = (*_setup.PERMUTED_KERNEL, "delta", "randomized")
_UNPROVEN = "the sensitivity is at the lower end of its known range. The guarantee is not proven for that."


@_setup.baseline(_OWN)
def u_statistic(
    x: Any, y: Any, test: str = "mmd", *, epsilon: float, sensitivity: str = "upper", **options: Any
) -> Result:
    """Run the main test with the U-statistic, in place of the square root of the V-statistic.

    Parameters
    ----------
    sensitivity : {"upper", "lower"}, default "upper"
        Which end of the sensitivity's known range sets the noise. "upper" (8/n for MMD, 24/n for HSIC) is
        proven. "lower" (4/n and 2/n) is what the paper's experiments use, and carries **no proven
        guarantee**. The false-alarm rate holds for both.

    Returns
    -------
    dpstats.Result
        ``reject`` is the decision.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 400))
    >>> dpstats.baselines.u_statistic(x, y + 3, epsilon=5).reject
    True
    """
    parsed, engine = _setup.parse("u_statistic", test, {**options, "epsilon": epsilon}, _OWN)
    assert parsed.guarantee is not None
    end = values.one_of("upper", "lower")("sensitivity", sensitivity)
    caveats = (_UNPROVEN,) if end == "lower" else ()
    if caveats:
        remedy = 'For a proven one, use sensitivity="upper".'
        warnings.warn(f"This test assumes that {_UNPROVEN} {remedy}", AssumptionWarning, stacklevel=2)
    with _setup.measured(lambda main: UNBIASED[test].like(main, end), parsed, x, y, engine) as summary:
        statistics, bound = summary.tested.values, summary.tested.sensitivity
        statistics[:, 0] -= 2 * bound.error  # Rounding cannot then favour the observed statistic.
        result = decision(
            statistics, bound.delta, parsed.guarantee, parsed.level, test=test, wording=parsed.wording
        )
        return replace(result, **_setup.facts("u_statistic", parsed, summary, caveats))


@dataclass(frozen=True, eq=False, repr=False)
class _Unbiased(_setup.BaselineStatistic):
    end: str  # Of the known range of the sensitivity.

    def _staged(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> tuple[Any, Kernels]:
        scheme = self.main.scheme(workspace.resources)
        scheme.stage(workspace, x, y, secrets)
        return scheme, self.main.kernels()[0]

    def _squared_error(self, resources: Resources) -> float:
        return self.main.scheme(resources).rounding(self.main.kernels()[0]).squared


class _UnbiasedMMD(_Unbiased):
    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        return _mmd(*self._staged(workspace, x, y, secrets))[None]

    def sensitivity(self, resources: Resources) -> Sensitivity:
        # The absolute weights add up to 8 at most.
        error = 2 * self._squared_error(resources) + 32 * ROUNDOFF
        return unbiased_sensitivity(UNBIASED_MMD[self.end], self.n, self.m, error)


class _UnbiasedHSIC(_Unbiased):
    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        if self.n < 4:
            raise DataError("The U-statistic of HSIC needs at least 4 records.")
        return _hsic(*self._staged(workspace, x, y, secrets))[None]

    def sensitivity(self, resources: Resources) -> Sensitivity:
        # n/(n − 3) ≤ 4 times T², and two means of products of row means, with weights of at most 4 and 12.
        error = 16 * (self._squared_error(resources) + (4 * self.n + 64) * ROUNDOFF)
        return unbiased_sensitivity(UNBIASED_HSIC[self.end], self.n, self.m, error)


UNBIASED: dict[str, type[_Unbiased]] = {"mmd": _UnbiasedMMD, "hsic": _UnbiasedHSIC}


def _mmd(scheme: Bins, kernels: Kernels) -> np.ndarray:
    n, m, binning = scheme.sizes.n, scheme.sizes.m, scheme.binning
    (sums,) = scheme.bin_sums(kernels[0])
    sums = (sums + sums.T) / 2
    found = []
    for weights in binning.weights(scheme.sizes.permutations, scheme.secrets.deal):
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
    n = scheme.sizes.n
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
    count = scheme.sizes.permutations
    if isinstance(scheme, UniformHSIC):
        orders = scheme.orders.rows
        return np.concatenate([l[orders.read(*some)] @ k for some in spans(count + 1, BATCH)])
    cycles = scheme.cycles
    of_k, of_l = (fft.rfft(side[: cycles.moving].reshape(-1, cycles.length)) for side in (k, l))
    moving = fft.irfft((of_k.conj() * of_l).sum(axis=0), cycles.length)
    return moving[cycles.shifts(count, scheme.secrets.deal)] + k[cycles.moving :] @ l[cycles.moving :]
