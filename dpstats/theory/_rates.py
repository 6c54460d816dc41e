"""Separation rates, privacy regimes and bandwidth rules. The theorems' unknown constants are set to 1.

Throughout, `n` is the size of the smaller sample, or the number of pairs, and ξ = ε + log(1/(1 - δ)).
For HSIC, `columns` counts both sides together.
"""

import math

from dpstats import _values as values
from dpstats._options import parse_guarantee
from dpstats._statistics.options import parse_option
from dpstats.errors import OptionError

_ROWS, _COLUMNS = values.whole(2, 10**18), values.whole(1, 10**9)
_POSITIVE = values.exact("finite and positive", lambda v: v > 0)
_CHANCE = values.exact("between 0 and 1", lambda v: 0 < v < 1)


def privacy_regime(
    *, n: int, epsilon: float, delta: float = 0.0, smoothness: float | None = None, columns: int = 1
) -> str:
    """Whether noise ("high" privacy) or sampling ("low") limits what the test can find.

    In the kernel's own metric the border is ξ = n^(-1/2). In the L₂ metric, for densities of the given
    Sobolev `smoothness` s in d `columns`, "mid" lies between that and ξ = n^(-(2s - d/2)/(4s + d)).
    """
    n, xi, d = _ROWS("n", n), _xi(epsilon, delta), _COLUMNS("columns", columns)
    s = None if smoothness is None else float(_POSITIVE("smoothness", smoothness))
    if xi < n**-0.5:
        return "high"
    return "mid" if s is not None and xi < n ** (-(2 * s - d / 2) / (4 * s + d)) else "low"


def separation_rate(
    *, n: int, epsilon: float, delta: float = 0.0, alpha: float = 0.05, beta: float = 0.2
) -> float:
    """The order of the smallest MMD, or HSIC, that the test finds with power 1 - `beta`.

    It is max(√(L/n), L/(nξ)), with L = log(1/min(α, β)).
    """
    n, xi = _ROWS("n", n), _xi(epsilon, delta)
    logarithm = -math.log(min(_errors(alpha, beta)))
    return max(math.sqrt(logarithm / n), logarithm / (n * xi))


def minimax_rate(
    *, n: int, epsilon: float, delta: float = 0.0, alpha: float = 0.05, beta: float = 0.2
) -> float:
    """The order of the MMD, or HSIC, below which no private test at all has power 1 - `beta`."""
    n, xi = _ROWS("n", n), _xi(epsilon, delta)
    alpha, beta = _errors(alpha, beta)
    if alpha + beta >= 0.5:
        raise OptionError("The lower bound is proven only where alpha + beta is below 1/2.")
    return min(max(math.sqrt(-math.log(alpha + beta) / n), -math.log(beta) / (n * xi)), 1.0)


def l2_separation_rate(
    *, n: int, epsilon: float, smoothness: float, columns: int = 1, delta: float = 0.0
) -> float:
    """The order of the smallest L₂ distance between densities that is found at `bandwidth_rule`."""
    return _width(n, epsilon, delta, smoothness, columns) ** float(smoothness)


def bandwidth_rule(
    *, n: int, epsilon: float, smoothness: float, columns: int = 1, delta: float = 0.0
) -> float:
    """The Gaussian `bandwidth` that attains `l2_separation_rate`, for data that spans about one unit.

    The paper's kernel is exp(-u²/2λ²) and ours is exp(-u²/h²), so this is √2 λ. It depends on public
    values only, and so costs no privacy.
    """
    return math.sqrt(2) * _width(n, epsilon, delta, smoothness, columns)


def l2_separation_bound(
    *,
    n: int,
    epsilon: float,
    smoothness: float,
    bandwidth: float,
    columns: int = 1,
    delta: float = 0.0,
    u_statistic: bool = False,
) -> float:
    """The order of the L₂ distance that is found at any Gaussian `bandwidth` up to √2, for a fixed α.

    With `u_statistic`, the bound for the test on the U-statistic, which pays more for privacy.
    """
    n, xi, d = _ROWS("n", n), _xi(epsilon, delta), _COLUMNS("columns", columns)
    s, width = float(_POSITIVE("smoothness", smoothness)), float(_POSITIVE("bandwidth", bandwidth)) / 2**0.5
    if width > 1:
        raise OptionError("The bound is proven only for a bandwidth of at most √2.")
    if width**d < 1e-250:
        return math.inf
    if values.switch("u_statistic", u_statistic):
        privacy = 1 / (n * xi)
    else:
        privacy = 1 / (n**1.5 * xi) + (n * xi) ** -2
    return math.sqrt(d * width ** (2 * s) + width ** (-d / 2) / n + privacy / width**d)


def _width(n: int, epsilon: float, delta: float, smoothness: float, columns: int) -> float:
    """λ, at which the bias λ^2s equals the regime's leading term. The theorems need λ ≤ 1."""
    s = float(_POSITIVE("smoothness", smoothness))
    regime = privacy_regime(n=n, epsilon=epsilon, delta=delta, smoothness=s, columns=columns)
    n, d, xi = int(n), int(columns), _xi(epsilon, delta)
    if regime == "low":
        return n ** (-2 / (4 * s + d))
    return min((n**1.5 * xi if regime == "mid" else (n * xi) ** 2) ** (-1 / (2 * s + d)), 1.0)


def _xi(epsilon: float, delta: float) -> float:
    return float(parse_guarantee({"epsilon": epsilon, "delta": delta}).xi)


def _errors(alpha: float, beta: float) -> tuple[float, float]:
    first, second = parse_option("alpha", alpha), _CHANCE("beta", beta)
    if first + second >= 1:
        raise OptionError("alpha + beta must be below 1: beta is the chance of a miss, such as 0.2.")
    return float(first), float(second)
