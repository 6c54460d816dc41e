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
from dpstats._data.pairing import Pair
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._ipm.dealt import Dealt, dealt_records
from dpstats._kernels.encoding import Points
from dpstats._kernels.kernel import Kernel
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.secret import Secret
from dpstats._result import Result
from dpstats.baselines import _setup
from dpstats.baselines._locations import RIDGE, choose_locations
from dpstats.errors import AssumptionWarning, DataError, OptionError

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
    """The mean-embedding test with a perturbed statistic (Raj et al. 2020), for two numeric samples.

    A random fifth of the records chooses the `locations` and the Gaussian bandwidth, and the rest are tested
    in pairs; the larger sample's surplus is not used. It takes no `kernel`, `bandwidth` or `n_permutations`.

    It is **not private**, so use it on public or simulated data only: that choice is made without noise, and
    the sensitivity is its authors' formula, which one record can exceed hundreds of times over. Its level is
    asymptotic only, and in Kim and Schrab's runs it **does not hold its level in high dimension** (about 0.5
    for α = 0.05 at d = 100). This implementation has no such excess; docs/paper.md says why.
    """
    if test == "hsic":
        raise OptionError('TCS-ME is a two-sample test only. Use test="mmd", or another baseline.')
    parsed = _setup.parse("tcs_me", test, {**options, "epsilon": epsilon, "delta": delta}, ("delta",))
    assert parsed.guarantee is not None
    if not parsed.guarantee.delta:
        raise OptionError("TCS-ME adds Gaussian noise, so it needs a delta above 0, such as 1e-5.")
    count = values.whole(1, 100)("locations", locations)
    sigma = analytic_sigma(float(parsed.guarantee.epsilon), float(parsed.guarantee.delta))

    def kernel_of(pair: Pair) -> Kernel:
        ((kernel,),) = _setup.public_plan(pair, parsed).kernels(per_column=False)
        if len(kernel.encoding.categorical):
            raise DataError("TCS-ME places its locations among numbers. Leave the categorical columns out.")
        return kernel

    with dealt_records(x, y, parsed, kernel_of) as dealt:
        statistic, tested = hotelling_statistic(dealt, kernel_of(dealt.pair), count)
        warnings.warn(f"TCS-ME assumes that {_CAVEATS[0]}", AssumptionWarning, stacklevel=2)
        sensitivity = 4 * count**1.5 * (1 + count / tested) / (tested * RIDGE)
        # The privatizer's Gaussian has σ² = Δ²/(2ρ), and ρ = ε/2 at order 2.
        gaussian = Guarantee(1 / Fraction(sigma) ** 2, renyi_order=Fraction(2))
        noisy = privatizer.noisy_values(np.array([statistic]), sensitivity, gaussian)[0]
        facts = _setup.facts("tcs_me", parsed, dealt.pair, dealt.x.count, dealt.y.count, _CAVEATS)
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


def hotelling_statistic(dealt: Dealt, kernel: Kernel, count: int) -> tuple[float, int]:
    """n wᵀ(Σ + ridge)⁻¹w, which is not safe to publish, and the n pairs that it is made of."""
    pairs = min(dealt.x.count, dealt.y.count)
    if pairs < 10:
        raise DataError("TCS-ME needs at least 10 records in each sample, to set a fifth of them aside.")
    step = max(2, dealt.workspace.resources.block_bytes // max(kernel.encoding.record_bytes, 8 * count))
    held_out, sides = pairs // 5, (dealt.x, dealt.y)
    training = min(held_out, _MOST_TRAINING_ROWS, step)
    chosen = dealt.workspace.total(_Choice(sides, kernel, training, count, dealt.secret))
    kernel = replace(kernel, bandwidths=(float(chosen["bandwidth"]),))
    sums = dealt.workspace.total(_Moments(sides, kernel, chosen["locations"], range(held_out, pairs), step))
    tested = pairs - held_out
    mean = sums["z"] / tested
    covariance = sums["zz"] / tested - np.outer(mean, mean) + RIDGE * np.eye(count)
    return tested * float(mean @ np.linalg.solve(covariance, mean)), tested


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
