"""The limiting null laws of the noisy statistics: √(Σ wᵢZᵢ²) plus noise, with independent normal Zᵢ."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gammainc

from dpstats import _values as values
from dpstats._docstrings import documented
from dpstats._kernels.families import FAMILIES
from dpstats._options import parse_guarantee
from dpstats._power.decision import Noise
from dpstats._privacy.privatizer import decision_noise_scale
from dpstats._privacy.sensitivity import (
    Rounding,
    Sensitivity,
    hsic_sensitivity,
    mmd_sensitivity,
    with_public_sample,
)
from dpstats._statistics.options import parse_option
from dpstats.errors import DataError, OptionError

_MOST_ROWS = 5000
_CELLS = 2**16
_OWN_TERMS = 24  # The largest weights are convolved one by one; the rest as one gamma law.
_ROWS = values.whole(2, 10**18)
_CHANCE = values.exact("between 1e-9 and 1 - 1e-9", lambda v: 1e-9 <= v <= 1 - 1e-9)


@dataclass(frozen=True, eq=False)
class NullLaw:
    """The large-sample law of a noisy statistic under the null hypothesis, from `mmd_null` or `hsic_null`.

    It is the law of √(Σ wᵢZᵢ²) + bζ, with independent standard normal Zᵢ. The first term vanishes beside the
    second under high privacy, and the second beside the first under low privacy. The tests never use these
    laws, since permutations give an exact level at every size.

    Attributes
    ----------
    weights : numpy.ndarray
        The weights w.
    noise_scale : float
        The scale b of the noise, in the units of the statistic.
    gaussian_noise : bool
        Whether ζ is standard normal, as under a Rényi guarantee. Otherwise it is standard Laplace.

    Examples
    --------
    >>> from dpstats import theory
    >>> law = theory.mmd_null([0.3, 0.1], n=1000, epsilon=1)
    >>> round(law.noise_scale, 4), round(law.noise_ratio, 2)
    (0.0028, 0.1)
    """

    weights: np.ndarray = field(repr=False)
    noise_scale: float
    gaussian_noise: bool = False

    @property
    def noise_ratio(self) -> float:
        """The noise scale over the root mean square of the statistic, far above 1 under high privacy."""
        total = float(self.weights.sum())
        return self.noise_scale / math.sqrt(total) if total else math.inf

    def cdf(self, value: ArrayLike) -> Any:
        """Evaluate the distribution function.

        Parameters
        ----------
        value : float or array_like
            Values of the noisy statistic.

        Returns
        -------
        float or numpy.ndarray
            The chance of at most each value.

        Examples
        --------
        >>> from dpstats import theory
        >>> round(theory.mmd_null([1.0], n=2).cdf(1.96), 2)  # The absolute value of one standard normal.
        0.95
        """
        try:
            points = np.asarray(value, float)
        except (TypeError, ValueError):
            raise OptionError("value must be a number, or an array of numbers.") from None
        roots, below = self._root_law
        if self.noise_scale:
            noise, mass = Noise(self.noise_scale, self.gaussian_noise), np.diff(below, prepend=0.0)
            middles = np.append(roots[0], (roots[1:] + roots[:-1]) / 2)
            found = np.reshape([noise.above(middles - point) @ mass for point in points.flat], points.shape)
        else:
            found = np.interp(points, roots, below, left=0.0)
        return np.clip(found, 0, 1) if points.ndim else float(np.clip(found, 0, 1))

    def quantile(self, chance: float) -> float:
        """Invert the distribution function.

        Parameters
        ----------
        chance : float
            From 1e-9 to 1 − 1e-9.

        Returns
        -------
        float
            The value that `cdf` maps to `chance`. At 1 − α, it is what the test's threshold tends to.

        Examples
        --------
        >>> from dpstats import theory
        >>> round(theory.mmd_null([1.0], n=2).quantile(0.95), 2)
        1.96
        """
        wanted, roots = float(_CHANCE("chance", chance)), self._root_law[0]
        reach = roots[-1] + 30 * self.noise_scale
        if not reach:
            return 0.0
        return float(brentq(lambda value: self.cdf(value) - wanted, -reach, reach, xtol=1e-12 * reach))

    @cached_property
    def _root_law(self) -> tuple[np.ndarray, np.ndarray]:
        """The distribution function of √(Σ wᵢZᵢ²) on a grid, by convolving the terms on a lattice."""
        weights = np.sort(self.weights[self.weights > 0])[::-1]
        if not len(weights):
            return np.zeros(1), np.ones(1)
        # Laurent and Massart's bound leaves less than exp(-25) beyond this.
        cell = (weights.sum() + 10 * math.sqrt(weights @ weights) + 50 * weights[0]) / _CELLS
        edges = (np.arange(_CELLS) + 0.5) * cell
        terms, rest = [(0.5, 2 * weight) for weight in weights[:_OWN_TERMS]], weights[_OWN_TERMS:]
        if rest.sum() > 1e-12 * weights[0]:
            terms.append((rest.sum() ** 2 / (2 * rest @ rest), 2 * rest @ rest / rest.sum()))
        transform = np.ones(_CELLS // 2 + 1, complex)
        for shape, scale in terms:
            transform *= np.fft.rfft(np.diff(gammainc(shape, edges / scale), prepend=0.0))
        below = np.maximum(np.fft.irfft(transform), 0).cumsum()
        roots = np.linspace(0, math.sqrt(edges[-1]), 4096)
        return roots, np.interp(roots, np.sqrt(np.append(0, edges)), np.append(0, below / below[-1]))


def kernel_eigenvalues(
    reference: ArrayLike, *, kernel: str = "gaussian", bandwidth: float | None = None
) -> np.ndarray:
    """Estimate the eigenvalues of a centred kernel from a sample. The result is not private.

    Parameters
    ----------
    reference : array_like
        From 2 to 5,000 rows of the null distribution, already divided by their scales. They must be public or
        simulated.
    kernel : {"gaussian", "laplace", "imq"}, default "gaussian"
        As in `dpstats.mmd_test`.
    bandwidth : float, optional
        One bandwidth. The default is that of `dpstats.mmd_test`.

    Returns
    -------
    numpy.ndarray
        The eigenvalues, largest first.

    Examples
    --------
    >>> import numpy as np
    >>> from dpstats import theory
    >>> theory.kernel_eigenvalues(np.random.default_rng(0).normal(size=500))[:2].round(1)
    array([0.3, 0.2])
    """
    family, grid = FAMILIES[parse_option("kernel", kernel)], parse_option("bandwidth", bandwidth)
    if grid is not None and len(grid) != 1:
        raise OptionError("A null law is for one kernel, so bandwidth must be one number.")
    rows = _numbers("reference", reference)
    if not (rows.ndim and rows.size and 2 <= len(rows) <= _MOST_ROWS):
        raise DataError(f"reference needs 2 to {_MOST_ROWS:,} rows. If you have more, pass a random sample.")
    rows = rows.reshape(len(rows), -1)
    width = grid[0] if grid else family.default_bandwidth(rows.shape[1])
    distances = cdist(rows, rows, "sqeuclidean" if family.power == 2 else "cityblock")
    gram = -family.complement(distances / width**family.power)
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    found = np.linalg.eigvalsh(gram / (len(rows) - 1))[::-1]
    return found[found > 1e-12 * found[0]]


@documented()
def mmd_null(
    eigenvalues: ArrayLike,
    *,
    n: int,
    m: int | None = None,
    epsilon: float | None = None,
    delta: float = 0.0,
    renyi_order: float | None = None,
    public: str | None = None,
) -> NullLaw:
    """Give the large-sample law of the noisy MMD when both samples have one distribution.

    The noise is that of the exact test with subgroup permutations and without bounds. Uniform permutations
    may take less.

    Parameters
    ----------
    eigenvalues : array_like
        The eigenvalues λ of the centred kernel under that distribution, as `kernel_eigenvalues` gives them.
        None is negative, and they add up to at most 1.
    n : int
        The size of the first sample.
    m : int, optional
        The size of the second sample. The default is `n`.
    epsilon : float, optional
        The test's privacy loss ε. Without it, the law is that of the statistic with no noise.
    public : {"x", "y"}, optional
        A sample that needs no protection, as in `dpstats.mmd_test`.

    Returns
    -------
    NullLaw
        The law with the weights λᵢ (1/n + 1/m).

    Examples
    --------
    >>> from dpstats import theory
    >>> laws = (theory.mmd_null([0.3, 0.1], n=1000, epsilon=epsilon) for epsilon in (None, 0.1))
    >>> [round(law.quantile(0.95), 2) for law in laws]
    [0.05, 0.09]
    """
    n = _ROWS("n", n)
    m = n if m is None else _ROWS("m", m)
    weights = _eigenvalues("eigenvalues", eigenvalues) * (1 / n + 1 / m)
    sensitivity = mmd_sensitivity(np.sqrt([2]), n, m, Rounding())
    sensitivity = with_public_sample(sensitivity, n, m, parse_option("public", public))
    return _law(weights, sensitivity, epsilon, delta, renyi_order)


@documented(mmd_null)
def hsic_null(
    eigenvalues_x: ArrayLike,
    eigenvalues_y: ArrayLike,
    *,
    n: int,
    epsilon: float | None = None,
    delta: float = 0.0,
    renyi_order: float | None = None,
) -> NullLaw:
    """Give the large-sample law of the noisy HSIC of independent variables.

    The noise is that of the exact test with subgroup permutations and without bounds.

    Parameters
    ----------
    eigenvalues_x, eigenvalues_y : array_like
        The eigenvalues λ and η of each side's centred kernel, as `kernel_eigenvalues` gives them.
    n : int
        The number of pairs.

    Returns
    -------
    NullLaw
        The law with the weights λᵢ ηⱼ / n.

    Examples
    --------
    >>> from dpstats import theory
    >>> theory.hsic_null([0.5, 0.2], [0.4], n=100, epsilon=1).weights
    array([0.002 , 0.0008])
    """
    n = _ROWS("n", n)
    sides = _eigenvalues("eigenvalues_x", eigenvalues_x), _eigenvalues("eigenvalues_y", eigenvalues_y)
    sensitivity = hsic_sensitivity(np.array([2.0]), n, Rounding())
    return _law(np.outer(*sides).ravel() / n, sensitivity, epsilon, delta, renyi_order)


def _law(
    weights: np.ndarray, sensitivity: Sensitivity, epsilon: float | None, delta: float, order: float | None
) -> NullLaw:
    if epsilon is None and not delta and order is None:
        return NullLaw(weights, 0.0)
    guarantee = parse_guarantee({"epsilon": epsilon, "delta": delta, "renyi_order": order})
    half_the_move = sensitivity.exact * (1 + sensitivity.observed_share) / 2
    return NullLaw(weights, decision_noise_scale(float(half_the_move[0]), guarantee), order is not None)


def _eigenvalues(name: str, entries: ArrayLike) -> np.ndarray:
    found = _numbers(name, entries)
    if found.ndim != 1 or (found < 0).any() or found.sum() > 1 + 1e-9:
        raise DataError(
            f"{name} must be a list of numbers, none negative, that add up to at most 1. "
            "kernel_eigenvalues makes one from a sample."
        )
    return found


def _numbers(name: str, entries: ArrayLike) -> np.ndarray:
    try:
        found = np.asarray(entries, float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(found).all():
        raise DataError(f"{name} has a NaN or an infinity. Remove it.")
    return found
