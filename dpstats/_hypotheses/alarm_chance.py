"""The chance that a test of scores raises an alarm, for planning. It follows from the options alone."""

from collections.abc import Callable

import numpy as np

from dpstats._power.decision import Noise, handicaps
from dpstats._power.search import least_enough, within_a_thousandth
from dpstats._privacy.privatizer import score_noise
from dpstats._privacy.split import RoundSplit, Split

WANTED = 0.8  # A plan states what is found this often.
HOPELESS = "This test has almost no chance to reject. Use more records or a larger epsilon."


def alarm_chance(split: Split | RoundSplit, alpha: float) -> Callable[[np.ndarray | float], np.ndarray]:
    """As a function of the largest score, in sensitivities. The noise takes half of `alpha`."""
    scale, threshold = score_noise(1, split.decision, alpha / 2)
    noise, needed = Noise(scale, split.decision.renyi_order is not None), threshold + handicaps(split)
    return lambda scores: noise.above(np.subtract.outer(needed, scores)).mean(axis=0)


def least_found(chance: Callable[[float], np.ndarray], least: float, most: float) -> float | None:
    """The smallest fault whose chance is `WANTED`, if there is one in that range."""
    return least_enough(lambda size: bool(chance(size) >= WANTED), least, most, within_a_thousandth)
