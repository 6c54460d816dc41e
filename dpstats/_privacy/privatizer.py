"""The one privatizer: the only code that draws noise. docs/proofs/privacy.md has the proofs.

Floating-point noise leaks, so values are first divided by their sensitivity and rounded to whole units,
and OpenDP adds exact discrete noise to those. OpenDP checks nothing, so everything is checked here.
"""

import math
import secrets
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from statistics import NormalDist
from typing import Any

import numpy as np
from opendp import domains, measurements, measures, metrics, mod

from dpstats._execution.threads import usable_cores
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats.errors import DataError, OptionError

_UNIT = 2**20  # Units to one sensitivity.
_STEP = _UNIT + 1  # The most that one record moves a value, once it is rounded to units.
_LARGEST_SCALE = 2.0**52  # Noise then stays 2,048 scales clear of where int64 saturates.
_DRAWS_FOR_A_THREAD = 250
_EXACT_DRAWS = 2000  # Of one decision: all, with the default permutations.


def decide(
    statistics: np.ndarray,
    sensitivities: np.ndarray,
    guarantee: Guarantee,
    level: Level,
    handicap: int = 0,
    *,
    hidden_by_first: bool = False,
) -> bool:
    """Whether any row of `statistics`, of shape (J, B + 1), ranks its first entry near the top.

    All rows share one noise vector. Given ζ₁…ζ_B the answer is whether ζ₀ passes a threshold, which one
    record moves by at most 2 steps; so J rows cost what one does. A round's `handicap` comes off the first
    entries. Each of `sensitivities` bounds every move in its row, or is a `Sensitivity.decision`.

    With `hidden_by_first` the caller says that this bound holds whatever ζ₁…ζ_B are, so that ζ₀ alone hides
    a record. The rest then only set the level, and most of a very long vector can be drawn quickly.
    """
    rows, count = statistics.shape
    ranks = level.ranks(count - 1, rows)
    scale = _scale(2 * _STEP, guarantee)
    exact = min(count, _EXACT_DRAWS) if hidden_by_first and guarantee.renyi_order is None else count
    noise = np.concatenate([_noise(exact, scale, guarantee), _quick_laplace(count - exact, scale)])
    noisy = (_units(row, float(bound)) + noise for row, bound in zip(statistics, sensitivities, strict=True))
    if min(1 + np.count_nonzero(row[1:] >= row[0] - handicap) for row in noisy) <= ranks:
        return True
    if not level.randomized:
        return False
    attained = Fraction(rows * ranks, count)
    top_up = (level.alpha - attained) / (1 - attained)
    return secrets.randbelow(top_up.denominator) < top_up.numerator


def pvalue(statistics: np.ndarray, sensitivities: np.ndarray, guarantee: Guarantee) -> Fraction:
    """The permutation p-value of the largest of the rows, each in its own sensitivity.

    The rivals are drawn with replacement from all B + 1 values. So they are independent and alike whatever
    the permutations were, which the guarantee needs, and exchangeable with the observed one, which the level
    does.
    """
    units = np.max(
        [_units(row, float(bound)) for row, bound in zip(statistics, sensitivities, strict=True)], 0
    )
    count, pure = len(units), guarantee.pure
    drawn = [0, *(secrets.randbelow(count) for _ in range(count - 1))]
    noisy = units[drawn] + _noise(count, _scale(4 * _STEP, pure), pure)
    above, tied = int((noisy[1:] > noisy[0]).sum()), int((noisy[1:] == noisy[0]).sum())
    return Fraction(1 + above + secrets.randbelow(tied + 1), count)


def pvalue_noise_scale(sensitivity: float, guarantee: Guarantee) -> float:
    return _scale(4 * _STEP, guarantee.pure) * sensitivity / _UNIT


def exceeds(score: float, sensitivity: float, guarantee: Guarantee, chance: float, handicap: int = 0) -> bool:
    """Whether a noisy score is above 0 by more than the noise alone is with that chance.

    The score counts double, so that one record moves it by 2 steps, as it does the threshold of `decide`.
    A handicap then means the same to both.
    """
    scale = _scale(2 * _STEP, guarantee)
    noisy = 2 * int(_units(np.array([score]), sensitivity)[0]) + int(_noise(1, scale, guarantee)[0])
    return noisy - handicap > math.ceil(scale * _upper_quantile(guarantee, chance) * (1 + 2**-40))


def score_noise(sensitivity: float, guarantee: Guarantee, chance: float) -> tuple[float, float]:
    """The noise scale of `exceeds`, and what the noisy score must exceed, both in the score's own units."""
    scale = decision_noise_scale(sensitivity, guarantee) / 2
    return scale, scale * _upper_quantile(guarantee, chance)


def _upper_quantile(guarantee: Guarantee, chance: float) -> float:
    """In scales, for a chance up to 1/2. Beyond a whole number, a discrete tail is below the smooth one."""
    return -math.log(2 * chance) if guarantee.renyi_order is None else -NormalDist().inv_cdf(chance)


def draw_handicap(guarantee: Guarantee) -> int:
    """|Laplace| for one margin, which is 2 steps. It is never negative, so it only makes alarms rarer."""
    return abs(int(_noise(1, _scale(2 * _STEP, guarantee), guarantee)[0]))


def decision_noise_scale(sensitivity: float, guarantee: Guarantee) -> float:
    """The Laplace scale, or Gaussian σ, of `decide`, in the statistic's own units."""
    return _scale(2 * _STEP, guarantee) * sensitivity / _UNIT


def noisy_values(values: np.ndarray, sensitivity: float, guarantee: Guarantee) -> np.ndarray:
    """Each value with noise of its own, and at a cost of `guarantee` each."""
    noise = _noise(len(values), _scale(_STEP, guarantee), guarantee)
    return (_units(values, sensitivity) + noise).astype(np.float64) * (sensitivity / _UNIT)


def noise_margin(sensitivity: float, guarantee: Guarantee, chance: float) -> float:
    """What `noisy_values` errs by with at most this chance. Discrete tails are within a unit of smooth."""
    scales = math.log(1 / chance) if guarantee.renyi_order is None else math.sqrt(2 * math.log(2 / chance))
    return (_scale(_STEP, guarantee) * scales + 2) * sensitivity / _UNIT


def noisy_argmax(
    scores: np.ndarray, sensitivity: float, guarantee: Guarantee, log_prior: np.ndarray | None = None
) -> int:
    """The position of a nearly largest score.

    A public `log_prior` tilts the choice. It moves neighbours' scores alike, so it costs nothing.
    """
    # Scores can move in opposite directions, hence 2 steps. Gumbel noise of scale s costs ρ = (2/s)²/8.
    if guarantee.renyi_order is None:
        measure, scale = measures.max_divergence(), _scale(2 * _STEP, guarantee)
    else:
        measure, scale = measures.zero_concentrated_divergence(), _scale(_STEP, guarantee)
    units = np.clip(_units(scores, sensitivity), -(2**60), 2**60).astype(np.int64)
    if log_prior is not None:
        units += np.rint(np.clip(log_prior * scale, -(2.0**60), 2.0**60)).astype(np.int64)
    choose = measurements.make_noisy_max(_integers(), metrics.linf_distance(T="i64"), measure, scale)
    return int(choose(units.tolist()))


def _units(values: np.ndarray, sensitivity: float) -> np.ndarray:
    """`values / sensitivity` in whole units, each within 3/4 of a unit of the exact quotient.

    `values` are floats, or Python numbers with more digits than a float has.
    """
    if not (math.isfinite(sensitivity) and sensitivity > 0):
        raise OptionError("sensitivity must be finite and positive.")
    floats = values.astype(np.float64)
    if not np.isfinite(floats).all():
        raise DataError("A statistic is NaN or infinite, so no decision can be drawn. Check the statistic.")
    if np.abs(floats).max() / 2**30 <= sensitivity:
        return np.rint(floats / sensitivity * _UNIT).astype(np.int64)
    per_unit = Fraction(sensitivity) / _UNIT
    return np.array([round(Fraction(*v.as_integer_ratio()) / per_unit) for v in values.tolist()], object)


def _scale(distance: int, guarantee: Guarantee) -> float:
    """The noise scale that hides a move of `distance` units, rounded up."""
    if guarantee.renyi_order is None:
        squared = (distance / guarantee.xi) ** 2
    else:
        squared = distance**2 / (2 * guarantee.rho)
    if squared > _LARGEST_SCALE**2:
        raise OptionError("epsilon is too small for its noise to be drawn exactly. Use a larger one.")
    scale = max(math.sqrt(squared), 2.0**-10)
    while Fraction(scale) ** 2 < squared:
        scale = math.nextafter(scale, math.inf)
    return scale


def _noise(count: int, scale: float, guarantee: Guarantee) -> np.ndarray:
    """Independent draws. Exact ones are slow enough to be half of a small test, so threads share them."""
    shares = min(usable_cores(), count // _DRAWS_FOR_A_THREAD)
    if shares < 2:
        return _draw(count, scale, guarantee)
    counts = [len(range(share, count, shares)) for share in range(shares)]
    with ThreadPoolExecutor(shares) as pool:
        return np.concatenate(list(pool.map(lambda some: _draw(some, scale, guarantee), counts)))


def _quick_laplace(count: int, scale: float) -> np.ndarray:
    """The law of `_noise`, to the accuracy of floats. That is enough for a level, but would hide nothing."""
    up, down = np.random.default_rng().exponential(scale, (2, count)).astype(np.int64)
    return up - down


def _draw(count: int, scale: float, guarantee: Guarantee) -> np.ndarray:
    if guarantee.renyi_order is None:
        add_noise = measurements.make_laplace(_integers(), metrics.l1_distance(T="i64"), scale)
    else:
        add_noise = measurements.make_gaussian(_integers(), metrics.l2_distance(T="i64"), scale)
    return np.array(add_noise(np.zeros(count, np.int64)), np.int64)


def _integers() -> Any:
    mod.enable_features("contrib")
    return domains.vector_domain(domains.atom_domain(T="i64"))
