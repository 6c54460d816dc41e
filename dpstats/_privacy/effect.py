"""An effect size: the largest observed statistic with noise, and an interval for its population value."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.sensitivity import Sensitivity


@dataclass(frozen=True)
class Effect:
    """A private estimate of the population's MMD or HSIC, which ``effect_epsilon`` pays for.

    The MMD runs from 0, for equal distributions, to √2. The interval holds for every distribution, so it is
    wide.

    Attributes
    ----------
    estimate : float
        The statistic, with noise.
    low, high : float
        The ends of the interval.
    confidence : float
        The chance that the interval holds the population's value, which is 1 − α.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 1000))
    >>> effect = dpstats.mmd_test(x, y + 2, epsilon=1, effect_epsilon=1, scale=1).effect
    >>> 0 < effect.low < effect.estimate < effect.high
    True
    """

    estimate: float
    low: float
    high: float
    confidence: float

    @property
    def interval(self) -> str:
        """The interval in words, with its confidence."""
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
