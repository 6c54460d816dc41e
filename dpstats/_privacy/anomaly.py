"""The anomaly check's scores: a gap's allowance for sampling error, and the gate of its own history.

A person who is added, removed or changed on any set of dates moves each score by at most 1, and so their
maximum too. docs/privacy.md has the proofs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.gaps import KINDS, RARE, RARE_SPREAD, SETS, VALUES, Gaps, Layout
from dpstats._privacy.guarantee import Guarantee

GAP_SENSITIVITY = 2  # A person moves tonight's count by 1, and the baseline's mean count by 1.
ROUNDING = 2.0**-14  # Above the error of any score, with fewer than 2³¹ people on a date.

_STEP = 1 / 4  # Between the rungs of `_rungs`, in scales of the noise.
_CATEGORIES, _THRESHOLDS = 2**16, 2**25  # The most keys that the grids have.


@dataclass(frozen=True)
class Allowance:
    """For sampling error, together with Laplace noise of this scale. It is public."""

    layout: Layout
    alpha: float
    scale: float  # In the units of a score.

    @cached_property
    def _exponents(self) -> np.ndarray:
        """For each gap, x such that it passes √(2(x + y)) spreads, either way, with its share of e⁻ʸ.

        The kinds have equal shares. Within a kind, the whole table has as much as all its segments.
        """
        kind, _, _, segment = self.layout.places
        group = 2 * kind + (segment > 0)
        sizes = np.bincount(group, minlength=2 * len(KINDS))
        shares = 1 / (len(KINDS) * (1 + (sizes[2 * kind + 1] > 0)) * sizes[group])
        category, boolean = self.layout.scales == "category", self.layout.scales == "boolean"
        # A union bound over the events. The values of an ordered column need none, by the DKW inequality.
        events = np.select(
            [(kind == VALUES) & category, (kind == RARE) & category, (kind == RARE) & ~boolean],
            [_CATEGORIES + 2**SETS, _CATEGORIES, _THRESHOLDS],
            1,
        )
        return 1 + np.log(2 * events / shares)

    def _rungs(self) -> list[tuple[float, float]]:
        """Scores of u scales, each with the −log of the chance that some score may lie above it.

        A score of u scales makes an alarm eᵘ times as likely as the α/2 of a score of 0. Weighted by what
        each step adds to that, the chances add up to less than 1.
        """
        steps = np.arange(math.ceil(math.log(2 / self.alpha) / _STEP)) * _STEP
        weights = 1 / (1 + steps) - 1 / (1 + steps + _STEP)
        return list(zip(steps, steps + np.log(math.expm1(_STEP) / weights), strict=True))

    def z(self, exponent: float) -> np.ndarray:
        """The allowance of each gap, in its spreads."""
        z = np.sqrt(2 * (self._exponents + exponent))
        return np.where((self.layout.places[0] == RARE) & (z > RARE_SPREAD), math.sqrt(2) * z, z)

    def scores(self, moved: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """How far each gap lies beyond sampling error."""
        scores = np.full(moved.shape, np.inf)
        for step, exponent in self._rungs():
            scores = np.minimum(scores, beyond(moved, self.z(exponent) * spread) + step * self.scale)
        return scores


def beyond(moved: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Where this is positive the allowance adds nothing to the sensitivity, so it must stop at 0."""
    return np.maximum(moved - allowed, 0) / GAP_SENSITIVITY


def gate(moved: np.ndarray, record: np.ndarray, factor: float) -> np.ndarray:
    """How far a gap lies above a multiple of its record, which a person moves as far as the gap itself."""
    return (moved - factor * record) / ((1 + factor) * GAP_SENSITIVITY)


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    gaps: Gaps
    record: np.ndarray  # The largest value in each gap's history, or NaN if it has too few. It is secret.
    alpha: float
    factor: float
    tolerance: float

    @classmethod
    def of(
        cls, gaps: Gaps, history: Sequence[Gaps], least: int, alpha: float, factor: float, tolerance: float
    ) -> Self:
        """A gap is tested once it has `least` values of history."""
        record, values = np.zeros(gaps.layout.size), np.zeros(gaps.layout.size, np.int64)
        for night in history:
            sizes = night.as_history(gaps.layout)
            record, values = np.fmax(record, sizes), values + ~np.isnan(sizes)
        return cls(gaps, np.where(values >= least, record, np.nan), alpha, factor, tolerance)

    @cached_property
    def tested(self) -> np.ndarray:
        """For each direction of each gap. It follows from the dates and their columns, which are public."""
        return ~np.isnan(self.gaps.moved + self.record)

    def noise(self, guarantee: Guarantee, multiplier: int = 1) -> tuple[Allowance, float]:
        """The allowance that goes with the decision's noise, and that noise's threshold."""
        scale, threshold = privatizer.score_noise(multiplier, guarantee, self.alpha / 2)
        return Allowance(self.gaps.layout, self.alpha, scale), threshold

    def for_decision(self, guarantee: Guarantee, multiplier: int = 1) -> np.ndarray:
        """One for each tested direction of each gap."""
        allowance, threshold = self.noise(guarantee, multiplier)
        return self.gated(allowance.scores(self.untolerated, self.gaps.spread), threshold)

    @cached_property
    def untolerated(self) -> np.ndarray:
        """The gaps less the tolerance. A rare gap is not a share, and has its own rule in `gated`."""
        is_share = self.gaps.layout.places[0] != RARE
        return self.gaps.moved - self.tolerance * self.gaps.among * is_share

    def gated(self, scores: np.ndarray, threshold: float, lift: float = 0.0) -> np.ndarray:
        """The tested ones, held to the threshold at `factor` times their record, and to half at the record.

        Without the second, a small gap that is the same every night would stay within the noise's reach.
        """
        moved, record = self.gaps.moved, self.record
        gates = threshold + gate(moved, record, self.factor), threshold / 2 + gate(moved, record, 1)
        scores = np.minimum(scores, np.minimum(*gates) + lift)
        rare = self.gaps.layout.blocks(scores)[RARE]
        np.minimum(rare, beyond(self.gaps.layout.blocks(self.untolerated)[VALUES], np.zeros(1)), out=rare)
        return (scores[self.tested] - ROUNDING) / (1 + 2 * ROUNDING)
