"""An effect size: the largest observed statistic with noise, and an interval for its population value."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.sensitivity import Sensitivity


@dataclass(frozen=True)
class Effect:
    """A private estimate of the population statistic, which lies in [low, high] with this confidence."""

    estimate: float
    low: float
    high: float
    confidence: float

    @property
    def interval(self) -> str:
        return f"{100 * self.confidence:g}% interval {self.low:.3g} to {self.high:.3g}"


def release_effect(
    observed: np.ndarray, sensitivity: Sensitivity, sampling_error: float, budget: Guarantee, alpha: float
) -> Effect:
    """`sampling_error` holds for all the statistics but for a chance of α/2; the noise has the other half."""
    floored = sensitivity.floored(observed[:, None])
    delta = float(sensitivity.observed.max())  # A maximum moves no further than its furthest-moving entry.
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
