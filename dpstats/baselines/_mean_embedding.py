"""TCS-ME: a Hotelling statistic of kernel means at a few locations, with Gaussian noise."""

import functools
import math
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import optimize, special

from dpstats import _values as values
from dpstats._backends.backend import Points
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses import TESTS
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._kernels.kernel import Kernel
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity, nominal_hotelling_sensitivity
from dpstats._result import Result
from dpstats._statistics.cost import Cost, shuffle_cost
from dpstats._statistics.statistic import Secrets
from dpstats.baselines import _setup
from dpstats.baselines._locations import RIDGE, choose_locations
from dpstats.errors import AssumptionWarning, DataError, OptionError

_OWN = ("delta",)
_MOST_TRAINING_ROWS = 10_000
_CAVEATS = (
    "the data needs no protection: its guarantee is nominal, and does not hold. The locations are chosen "
    "without noise, and one record can move the statistic far beyond the published sensitivity.",
    "the statistic has its limiting null law. The false-alarm rate is approximate, and the original "
    "code did not hold it in high dimension.",
)


class _NominalResult(Result):
    @property
    def guarantee(self) -> str:
        return f"none; published as {super().guarantee}, which does not hold"


@_setup.baseline(_OWN, tests=["mmd"])
def tcs_me(
    x: Any,
    y: Any,
    test: str = "mmd",
    *,
    epsilon: float,
    delta: float = 1e-5,
    locations: int = 5,
    **options: Any,
) -> Result:
    """Run the mean-embedding test with a perturbed statistic (Raj et al. 2020), for two numeric samples.

    A random fifth of the records chooses the locations and the Gaussian bandwidth, and the rest are tested in
    pairs. The larger sample's surplus is not used.

    It is **not private**, so use it on public or simulated data only: that choice is made without noise, and
    the sensitivity is its authors' formula, which one record can exceed hundreds of times over. Its level is
    asymptotic only, and in Kim and Schrab's runs it **does not hold its level in high dimension** (about 0.5
    for α = 0.05 at d = 100). This implementation has no such excess, and the manual's page on the paper says
    why.

    Parameters
    ----------
    x, y : array_like or data frame
        Two samples of the same numeric columns, with at least 10 records each.
    test : {"mmd"}, default "mmd"
        TCS-ME is a two-sample test only.
    epsilon : float
        The nominal privacy loss ε, which sets the noise.
    delta : float, default 1e-5
        The nominal δ. It must be above 0, since the noise is Gaussian.
    locations : int, default 5
        At how many points the samples' kernel means are compared, from 1 to 100.
    alpha : float, default 0.05
        The nominal false-alarm rate.

    Returns
    -------
    dpstats.Result
        ``reject`` is the decision.

    Warns
    -----
    AssumptionWarning
        Always, since the guarantee does not hold.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 400))
    >>> with warnings.catch_warnings(action="ignore", category=dpstats.AssumptionWarning):
    ...     result = dpstats.baselines.tcs_me(x, y + 3, epsilon=1)
    >>> result.guarantee
    'none; published as differential privacy with ε = 1, δ = 1e-05, which does not hold'
    """
    if test in TESTS and TESTS[test].arrangement != "samples":
        raise OptionError('TCS-ME is a two-sample test only. Use test="mmd", or another baseline.')
    parsed, engine = _setup.parse("tcs_me", test, {**options, "epsilon": epsilon, "delta": delta}, _OWN)
    assert parsed.guarantee is not None
    if not parsed.guarantee.delta:
        raise OptionError("TCS-ME adds Gaussian noise, so it needs a delta above 0, such as 1e-5.")
    count = values.whole(1, 100)("locations", locations)
    sigma = analytic_sigma(float(parsed.guarantee.epsilon), float(parsed.guarantee.delta))

    def build(main: KernelStatistic) -> Hotelling:
        if len(main.encodings[0].categorical):
            raise DataError("TCS-ME places its locations among numbers. Leave the categorical columns out.")
        return Hotelling.like(main, count)

    with _setup.measured(build, parsed, x, y, engine) as summary:
        warnings.warn(f"TCS-ME assumes that {_CAVEATS[0]}", AssumptionWarning, stacklevel=2)
        sensitivity = float(summary.tested.sensitivity.exact[0])
        # The privatizer's Gaussian has σ² = Δ²/(2ρ), and ρ = ε/2 at order 2.
        gaussian = Guarantee(1 / Fraction(sigma) ** 2, renyi_order=Fraction(2))
        noisy = privatizer.noisy_values(summary.tested.values[0], sensitivity, gaussian)[0]
        facts = _setup.facts("tcs_me", parsed, summary, _CAVEATS)
        facts["charges"] = (replace(facts["charges"][0], rho=gaussian.rho),)
        return _NominalResult(
            reject=bool(null_tail(noisy, count, sigma * sensitivity) <= float(parsed.level.alpha)),
            n_permutations=0,
            sensitivity=sensitivity,
            noise_scale=sigma * sensitivity,
            **facts,
        )


@functools.lru_cache(maxsize=256)
def analytic_sigma(epsilon: float, delta: float) -> float:
    """The least σ/Δ that gives (ε, δ)-privacy (Balle and Wang 2018)."""

    def excess(log_sigma: float) -> float:
        half, shift = math.exp(-log_sigma) / 2, epsilon * math.exp(log_sigma)
        return (
            special.ndtr(half - shift) - math.exp(min(epsilon + special.log_ndtr(-half - shift), 0)) - delta
        )

    return math.exp(optimize.brentq(excess, -400, 40)) * (1 + 1e-9)


def null_tail(value: float, degrees: int, sigma: float) -> float:
    """P(χ² + N(0, σ²) ≥ value), as a mean over the quantiles of the narrower of the two."""
    chances = (np.arange(2048) + 0.5) / 2048
    if sigma**2 > 2 * degrees:
        return float(special.ndtr((special.chdtri(degrees, chances) - value) / sigma).mean())
    return float(special.chdtrc(degrees, np.maximum(value - sigma * special.ndtri(chances), 0)).mean())


@dataclass(frozen=True, eq=False, repr=False)
class Hotelling(_setup.BaselineStatistic):
    """n wᵀ(Σ + ridge)⁻¹w, over the n pairs that are not set aside."""

    locations: int

    @property
    def tested(self) -> range:
        pairs = min(self.n, self.m)
        return range(pairs // 5, pairs)

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        ((kernel,),), count, tested = self.main.kernels(), self.locations, self.tested
        if tested.stop < 10:
            raise DataError("TCS-ME needs at least 10 records in each sample, to set a fifth of them aside.")
        step = max(2, workspace.resources.block_bytes // max(kernel.encoding.record_bytes, 8 * count))
        sides = secrets.dealt(workspace, x, y, paired=False)
        training = min(tested.start, _MOST_TRAINING_ROWS, step)
        chosen = workspace.total(_Choice(sides, kernel, training, count, secrets.deal))
        kernel = replace(kernel, bandwidths=(float(chosen["bandwidth"]),))
        sums = workspace.total(_Moments(sides, kernel, chosen["locations"], tested, step))
        mean = sums["z"] / len(tested)
        covariance = sums["zz"] / len(tested) - np.outer(mean, mean) + RIDGE * np.eye(count)
        return np.array([[len(tested) * mean @ np.linalg.solve(covariance, mean)]])

    def sensitivity(self, resources: Resources) -> Sensitivity:
        return nominal_hotelling_sensitivity(self.locations, len(self.tested), RIDGE)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        return shuffle_cost(x, resources) + shuffle_cost(y, resources)


@dataclass(frozen=True, repr=False)
class _Choice(Work):
    label = "locations"
    sides: tuple[Rows, Rows]
    kernel: Kernel
    rows: int
    count: int
    secret: Secret

    def __len__(self) -> int:
        return 1

    def run(self, index: int) -> Sums:
        x, y = (self.kernel.read(rows, 0, self.rows).coordinates for rows in self.sides)
        locations, bandwidth = choose_locations(x, y, self.count, self.secret.stream("locations"))
        return {"locations": locations, "bandwidth": np.array(bandwidth)}


@dataclass(frozen=True, repr=False)
class _Moments(Work):
    label = "means"
    sides: tuple[Rows, Rows]
    kernel: Kernel
    locations: np.ndarray
    tested: range
    step: int

    def __len__(self) -> int:
        return -(-len(self.tested) // self.step)

    def run(self, index: int) -> Sums:
        own, count = self.tested[index * self.step :][: self.step], len(self.locations)
        points = Points(self.locations, np.empty((count, 0), np.int64), np.arange(count), np.ones(count))
        x, y = (
            self.kernel.tile(points, self.kernel.read(rows, own.start, own.stop))[0] for rows in self.sides
        )
        z = x - y
        return {"z": z.sum(axis=1), "zz": z @ z.T}
