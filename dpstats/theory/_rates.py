"""Separation rates, privacy regimes and bandwidth rules. The theorems' unknown constants are set to 1."""

import math

from dpstats import _values as values
from dpstats._docstrings import documented
from dpstats._options import SHARE, parse_guarantee
from dpstats._statistics.options import parse_option
from dpstats.errors import OptionError

_ROWS, _COLUMNS = values.whole(2, 10**18), values.whole(1, 10**9)
_POSITIVE = values.exact("finite and positive", lambda v: v > 0)
_SETTING = """
n : int
    The size of the smaller sample, or the number of pairs. The theorems assume samples of comparable size.
epsilon : float
    The test's privacy loss ε. The formulas use ξ = ε + log(1/(1 − δ)).
smoothness : float
    The Sobolev smoothness s of the densities' difference, above 0.
columns : int, default 1
    The number d of columns. For HSIC it counts both sides together.
beta : float, default 0.2
    The chance β of a miss. With `alpha` it must add up to less than 1.
"""


@documented(_SETTING)
def privacy_regime(
    *, n: int, epsilon: float, delta: float = 0.0, smoothness: float | None = None, columns: int = 1
) -> str:
    """Say whether noise or sampling error limits what a kernel test can find.

    Parameters
    ----------
    smoothness : float, optional
        The Sobolev smoothness s of the densities' difference. With it, the regime is that of the L₂ metric.
        Without it, it is that of the kernel's own metric.

    Returns
    -------
    {"high", "mid", "low"}
        "high" privacy if ξ < 1/√n, where noise is the limit, and otherwise "low". With `smoothness`, "mid"
        lies between that border and ξ = n^(−(2s − d/2)/(4s + d)).

    Examples
    --------
    >>> from dpstats import theory
    >>> theory.privacy_regime(n=10_000, epsilon=0.03)
    'low'
    >>> theory.privacy_regime(n=10_000, epsilon=0.03, smoothness=1, columns=2)
    'mid'
    """
    n, xi, d = _ROWS("n", n), _xi(epsilon, delta), _COLUMNS("columns", columns)
    s = None if smoothness is None else float(_POSITIVE("smoothness", smoothness))
    if xi < n**-0.5:
        return "high"
    return "mid" if s is not None and xi < n ** (-(2 * s - d / 2) / (4 * s + d)) else "low"


@documented(_SETTING)
def separation_rate(
    *, n: int, epsilon: float, delta: float = 0.0, alpha: float = 0.05, beta: float = 0.2
) -> float:
    """Give the order of the smallest MMD, or HSIC, that the test finds with power 1 − `beta`.

    Returns
    -------
    float
        max(√(L/n), L/(nξ)), with L = log(1/min(α, β)).

    Examples
    --------
    >>> from dpstats import theory
    >>> round(theory.separation_rate(n=10_000, epsilon=1), 4)
    0.0173
    """
    n, xi = _ROWS("n", n), _xi(epsilon, delta)
    logarithm = -math.log(min(_errors(alpha, beta)))
    return max(math.sqrt(logarithm / n), logarithm / (n * xi))


@documented(_SETTING)
def minimax_rate(
    *, n: int, epsilon: float, delta: float = 0.0, alpha: float = 0.05, beta: float = 0.2
) -> float:
    """Give the order of the MMD, or HSIC, below which no private test at all has power 1 − `beta`.

    It is proven only where `alpha` + `beta` is below 1/2.

    Returns
    -------
    float
        The lower bound. It has the order of `separation_rate` when `alpha` and `beta` are alike.

    Examples
    --------
    >>> from dpstats import theory
    >>> round(theory.minimax_rate(n=10_000, epsilon=1), 4)
    0.0118
    """
    n, xi = _ROWS("n", n), _xi(epsilon, delta)
    alpha, beta = _errors(alpha, beta)
    if alpha + beta >= 0.5:
        raise OptionError(
            "The lower bound is proven only where alpha + beta is below 1/2. Lower one of them."
        )
    return min(max(math.sqrt(-math.log(alpha + beta) / n), -math.log(beta) / (n * xi)), 1.0)


@documented(_SETTING)
def l2_separation_rate(
    *, n: int, epsilon: float, smoothness: float, columns: int = 1, delta: float = 0.0
) -> float:
    """Give the order of the smallest L₂ distance between densities that is found at the best bandwidth.

    Returns
    -------
    float
        λ^s, with the λ of `bandwidth_rule`.

    Examples
    --------
    >>> from dpstats import theory
    >>> round(theory.l2_separation_rate(n=10_000, epsilon=1, smoothness=1), 4)
    0.0251
    """
    return _width(n, epsilon, delta, smoothness, columns) ** float(smoothness)


@documented(_SETTING)
def bandwidth_rule(
    *, n: int, epsilon: float, smoothness: float, columns: int = 1, delta: float = 0.0
) -> float:
    """Give the Gaussian bandwidth that attains `l2_separation_rate`, for data that spans about one unit.

    It depends on public values only, and so costs no privacy. If the smoothness is unknown, test with
    ``bandwidth="adaptive"`` instead.

    Returns
    -------
    float
        √2 λ, since the paper's kernel is exp(−u²/2λ²) and ours is exp(−u²/h²). λ is n^(−2/(4s + d)) under low
        privacy, (n^(3/2) ξ)^(−1/(2s + d)) under mid privacy, and (nξ)^(−2/(2s + d)) under high privacy, but
        at most 1.

    Examples
    --------
    >>> from dpstats import theory
    >>> round(theory.bandwidth_rule(n=10_000, epsilon=1, smoothness=1), 4)
    0.0355
    """
    return math.sqrt(2) * _width(n, epsilon, delta, smoothness, columns)


@documented(_SETTING)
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
    """Give the order of the L₂ distance between densities that is found at a given bandwidth, for a fixed α.

    Parameters
    ----------
    bandwidth : float
        The Gaussian kernel's bandwidth, at most √2.
    u_statistic : bool, default False
        Give the bound for the test on the U-statistic, which pays more for privacy.

    Returns
    -------
    float
        The upper bound on that distance.

    Examples
    --------
    >>> from dpstats import theory
    >>> setting = {"n": 10_000, "epsilon": 0.1, "smoothness": 1, "bandwidth": 0.1}
    >>> [round(theory.l2_separation_bound(**setting, u_statistic=u), 2) for u in (False, True)]
    [0.07, 0.14]
    """
    n, xi, d = _ROWS("n", n), _xi(epsilon, delta), _COLUMNS("columns", columns)
    s, width = float(_POSITIVE("smoothness", smoothness)), float(_POSITIVE("bandwidth", bandwidth)) / 2**0.5
    if width > 1:
        raise OptionError("The bound is proven only for a bandwidth of at most √2. Give a smaller one.")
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
    first, second = parse_option("alpha", alpha), SHARE("beta", beta)
    if first + second >= 1:
        raise OptionError("alpha + beta must be below 1: beta is the chance of a miss, such as 0.2.")
    return float(first), float(second)
