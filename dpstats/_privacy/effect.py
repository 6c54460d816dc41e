"""An effect size: the largest observed statistic with noise, and an interval for its population value."""

import math

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._result import Effect


def mmd_sampling_error(diameter: float, n: int, m: int, chance: float) -> float:
    """The embeddings' error has mean at most D√((1/n + 1/m)/2); McDiarmid's inequality gives the rest."""
    return diameter * math.sqrt((1 / n + 1 / m) / 2) * (1 + math.sqrt(math.log(1 / chance)))


def hsic_sampling_error(diameters: float, n: int, chance: float) -> float:
    """Likewise for the cross-covariance, which one record moves by at most 2 D_x D_y / n."""
    return diameters * (math.sqrt(1 / (2 * n)) + 1 / (2 * n) + math.sqrt(2 * math.log(1 / chance) / n))


def release_effect(
    observed: np.ndarray, sensitivity: Sensitivity, sampling_error: float, budget: Guarantee, alpha: float
) -> Effect:
    """`sampling_error` holds for all the statistics but for a chance of α/2; the noise has the other half."""
    floored = sensitivity.floored(observed[:, None])
    delta = float(sensitivity.delta.max())  # A maximum moves no further than its furthest-moving entry.
    estimate = float(privatizer.noisy_values(floored.max(axis=0), delta, budget)[0])
    margin = sampling_error + privatizer.noise_margin(delta, budget, alpha / 2) + sensitivity.error.max()
    return Effect(
        estimate=max(estimate, 0.0),
        low=float(max(estimate - margin - sensitivity.floor.max(), 0.0)),
        high=float(max(estimate + margin, 0.0)),
        confidence=1 - alpha,
    )


def coarsened(effect: Effect) -> Effect:
    """Rounded outwards, to about a twentieth of its width, whose digits would spell out the sample size."""
    step = 2.0 ** math.floor(math.log2(max(effect.high - effect.low, 2.0**-60) / 16))
    low, high = math.floor(effect.low / step), math.ceil(effect.high / step)
    return Effect(round(effect.estimate / step) * step, low * step, high * step, effect.confidence)
