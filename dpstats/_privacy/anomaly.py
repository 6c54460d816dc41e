"""The anomaly test's scores: a gap's allowance for sampling error, and the gate of its own history.

A person who is added, removed or changed on any set of dates moves each score by at most 1, and so their
maximum too. docs/proofs/privacy.md has the proofs.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.gaps import KINDS, RARE, RARE_SPREAD, RELATION, SETS, VALUES, VOLUME, GapLayout, Gaps
from dpstats._privacy.gate import gate
from dpstats._privacy.guarantee import Guarantee

GAP_SENSITIVITY = 2  # A person moves tonight's count by 1, and the baseline's mean count by 1.
ROUNDING = 2.0**-14  # Above the error of any score, with fewer than 2³¹ people on a date.

_STEP = 1 / 4  # Between the rungs of `_rungs`, in scales of the noise.
_CATEGORIES, _THRESHOLDS = 2**16, 2**25  # The most keys that the grids have.
_ALL = slice(None)
_ECHO = 0.28  # Twice this is more than the fall when a lasting doubling ends.


@dataclass(frozen=True)
class Strictness:
    alpha: float
    factor: float
    tolerance: float


@dataclass(frozen=True)
class Scoring:
    """How gaps become scores. It is public."""

    layout: GapLayout
    rule: Strictness
    scale: float  # Of the decision's noise, in the units of a score.
    threshold: float

    @classmethod
    def of(cls, layout: GapLayout, rule: Strictness, decision: Guarantee, multiplier: int = 1) -> Self:
        return cls(layout, rule, *privatizer.score_noise(multiplier, decision, rule.alpha / 2))

    def scores(self, moved: np.ndarray, among: Any, spread: Any, record: Any, at: Any = _ALL) -> np.ndarray:
        """Of the gaps at these positions: how far each lies beyond both sampling error and its gate."""
        scores, excess = self.gate(moved, record, at), self.untolerated(moved, among, at)
        for step, exponent in self._rungs():
            scores = np.minimum(scores, beyond(excess, self.z(exponent, at) * spread) + step * self.scale)
        return scores

    def untolerated(self, moved: np.ndarray, among: Any, at: Any = _ALL) -> np.ndarray:
        """A rare gap is not a share, and has its own rule in `Scores.bounded`."""
        return moved - self.rule.tolerance * among * (self.layout.places[0, at] != RARE)

    def gate(self, moved: np.ndarray, record: Any, at: Any = _ALL) -> np.ndarray:
        """Some relation or rare value often doubles its record, since there are so many. Those need more."""
        factor = self.rule.factor + np.isin(self.layout.places[0, at], (RARE, RELATION))
        return gate(moved, record, factor, self.threshold, GAP_SENSITIVITY)

    def z(self, exponent: float, at: Any = _ALL) -> np.ndarray:
        """The allowance of each gap, in its spreads."""
        z = np.sqrt(2 * (self._exponents[at] + exponent))
        return np.where((self.layout.places[0, at] == RARE) & (z > RARE_SPREAD), math.sqrt(2) * z, z)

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
        steps = np.arange(math.ceil(math.log(2 / self.rule.alpha) / _STEP)) * _STEP
        weights = 1 / (1 + steps) - 1 / (1 + steps + _STEP)
        return list(zip(steps, steps + np.log(math.expm1(_STEP) / weights), strict=True))


def less_rounding(scores: np.ndarray) -> np.ndarray:
    """Lowered by their rounding error, and shrunk so that a person still moves each by at most 1."""
    return (scores - ROUNDING) / (1 + 2 * ROUNDING)


def beyond(moved: np.ndarray, allowed: Any) -> np.ndarray:
    """Where this is positive the allowance adds nothing to the sensitivity, so it must stop at 0."""
    return np.maximum(moved - allowed, 0) / GAP_SENSITIVITY


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    gaps: Gaps
    record: np.ndarray  # The largest value in each gap's history, or NaN if it has too few. It is secret.
    rule: Strictness

    @classmethod
    def of(cls, gaps: Gaps, history: Iterable[Gaps], least: int, rule: Strictness) -> Self:
        """A gap is tested once it has `least` values of history."""
        layout = gaps.layout
        record, values = np.zeros((2, layout.size)), np.zeros(layout.size, np.int64)
        fell = np.zeros(1 + len(layout.segments))
        for night in history:
            sizes = night.as_history(layout)
            record, values = np.fmax(record, sizes), values + ~np.isnan(sizes)
            if night.layout.segments == layout.segments:
                fell = np.fmax(fell, night.layout.blocks(night.moved[1])[VOLUME])
        # A rise echoes as a fall once it is in the baseline, but it must not hide the loss of most records.
        fewer, among = (layout.blocks(one)[VOLUME] for one in (record[1], gaps.among))
        fewer[:] = np.maximum(fell, np.minimum(fewer, _ECHO * among))
        return cls(gaps, np.where(values >= least, record, np.nan), rule)

    @cached_property
    def tested(self) -> np.ndarray:
        """For each direction of each gap. It follows from the dates and their columns, which are public."""
        return ~np.isnan(self.gaps.moved + self.record)

    def for_decision(self, guarantee: Guarantee, multiplier: int = 1) -> np.ndarray:
        """One for each tested direction of each gap."""
        gaps, scoring = self.gaps, Scoring.of(self.gaps.layout, self.rule, guarantee, multiplier)
        return self.bounded(scoring.scores(gaps.moved, gaps.among, gaps.spread, self.record), scoring)

    def bounded(self, scores: np.ndarray, scoring: Scoring) -> np.ndarray:
        """The tested ones. A rare gap counts no further than its column's values pass the tolerance."""
        blocks, excess = self.gaps.layout.blocks, scoring.untolerated(self.gaps.moved, self.gaps.among)
        rare = blocks(scores)[RARE]
        np.minimum(rare, beyond(blocks(excess)[VALUES], 0), out=rare)
        return less_rounding(scores[self.tested])
