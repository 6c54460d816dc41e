"""What a comparison can be expected to find."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from dpstats._execution.engine import Resources
from dpstats._hypotheses.compare.estimate import Estimate, above
from dpstats._hypotheses.compare.moments import Outcome, bounds_of
from dpstats._hypotheses.compare.options import CompareOptions
from dpstats._privacy.moments import noise_scale
from dpstats._procedure.plan import Outline
from dpstats._statistics.cost import DRAW, Cost, decoding_cost
from dpstats.errors import OptionError


def expected(options: CompareOptions, n: int, m: int, deviation: float, middle: float = 0.5) -> Estimate:
    """For an outcome between 0 and 1, as if the noise were 0. The records fall evenly into any strata."""
    strata = math.prod(len(listed or ()) + 1 for _, listed in options.given or ())
    square = min(deviation**2, middle * (1 - middle)) + middle**2
    one = np.array([1 - 2 * middle + square, 2 * (middle - square), square])
    parts = np.multiply.outer(np.repeat([[n], [m]], strata, axis=1) / strata, one)
    return Estimate.of(parts, noise_scale(options.split().decision, 1))


@dataclass(frozen=True)
class CompareModel:
    """The outcome has a mean of 0 in x and a deviation of 1. The bounds and any margin are in those units."""

    scales_are_reliable: ClassVar[bool] = True
    options: CompareOptions
    n: int
    m: int

    def power(self, shift: float) -> float:
        return _chance(self.options, self.n, self.m, shift)


def _chance(options: CompareOptions, n: int, m: int, shift: float) -> float:
    bounds = (0, 0) if options.bounds is None else bounds_of(options.bounds, "outcome")
    # No outcome with a mean of 0 has a variance above -low × high.
    if -bounds[0] * bounds[1] < 1 or not bounds[0] < shift < bounds[1]:
        raise OptionError(
            "To plan a comparison, give bounds in standard deviations from the mean, such as (-4, 4), and a "
            "shift that lies within them."
        )
    width = bounds[1] - bounds[0]
    found = expected(options, n, m, 1 / width, (shift / 2 - bounds[0]) / width)
    if not found.records:
        return 0.0
    reach, shift, sampling = found.reach(options.tail), shift / width, math.sqrt(1 / n + 1 / m) / width
    passes = partial(above, sampling=sampling, noises=found.noises)
    if options.margin is not None:
        room = float(options.margin) / width - reach
        return max(passes(-room - shift) - passes(room - shift), 0)
    signs = {"greater": [1], "less": [-1]}.get(options.alternative, [1, -1])
    return min(max(sum(passes(reach - sign * shift) for sign in signs), 0), 1)


@dataclass(frozen=True)
class Precision:
    """Half the interval's width, for an outcome that is always at one bound or the other."""

    half_width: float
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"the interval reaches at most about {self.half_width:.3g} to each side"


def outline(outcome: Outcome, resources: Resources) -> Outline:
    options, (low, high), x, y = outcome.options, outcome.bounds, outcome.pair.x.rows, outcome.pair.y.rows

    def precision() -> Precision:
        return Precision((high - low) * min(expected(options, x.count, y.count, 0.5).reach(options.tail), 1))

    cost = decoding_cost(x, y) + Cost(2, 2, (x.count + y.count) * 5 * DRAW, 8 * (x.count + y.count) * x.width)
    scale = noise_scale(options.split().decision, 1)
    return Outline([x.count, y.count], [1], cost, options.test, 2, scale, power=precision)
