"""The drift test's scores, and the mechanisms that turn them into a decision and a finding.

Every score is divided by its own sensitivity, so one record that is added, removed or changed moves each by
at most 1, and their maximum too. docs/proofs/privacy.md has the proofs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.finding import Finding
from dpstats._privacy.gate import gate
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.sensitivity import Sensitivity, count_sensitivity, share_sensitivity, volume_sensitivity
from dpstats._privacy.split import FindingSplit

_FACTOR = 2  # While a fault goes on, a column must move so many times as far as it had at the alarm.
_MANY = 3  # A fault in so many columns is widespread.
_FALSELY_WIDESPREAD = 0.015  # The noise's chance of lifting a score of 0 that far; most lie well below.
_NOISE_MOMENT = 1.6  # Above the mean of exp(ν⁺/2b), which is 3/2 for Laplace noise ν of scale b.
_CHANGES = "higher", "lower", "categories", "more missing", "fewer missing"


@dataclass(frozen=True, repr=False)
class DriftGaps:
    """Exact differences between two samples' shares. The last axis is the whole table, then each segment.

    A gap is nm times a difference of shares, for sizes n and m: a whole number.
    """

    sizes: np.ndarray  # (2, segments): the records of x, and of y.
    largest: np.ndarray  # (columns, segments): over all the column's events, a missing cell included.
    present: np.ndarray  # (2, columns, segments): the records that have a value.
    among_present: np.ndarray  # (2, columns, segments): the most that x leads y by, and that y leads x by.
    per_date: np.ndarray  # (2, counts): measures of the volume on one date of x, and of y.
    of_sets: np.ndarray | int = 0  # Like `largest`, over every set of a column's buckets of categories.

    @property
    def moved(self) -> np.ndarray:
        return records_moved(np.maximum(self.largest, self.of_sets), *self.sizes)

    def ceiling(self, record: np.ndarray, threshold: float) -> np.ndarray:
        """From `moved` as it was at an alarm, or NaN for a column that the test lacked then."""
        found = gate(self.moved, record, _FACTOR, threshold, float(count_sensitivity().delta[0]))
        return np.nan_to_num(found, nan=math.inf)


def numbers_bound(chance: float) -> float:
    """√(u/2), where 2(2 + u)e⁻ᵘ is that chance. The iterates fall to u, so each is an upper bound."""
    u = 2 * (2 - math.log(chance))
    for _ in range(40):
        u = math.log(2 * (2 + u) / chance)
    return math.sqrt(u / 2)


def categories_bound(chance: float) -> float:
    return 1 + math.sqrt(-math.log(chance) / 2)


def bounds_of(categorical: np.ndarray, chance: float) -> np.ndarray:
    """z for single events and for sets, and each column, with an axis for the segments.

    Categories have both, at half the chance each. The mean gap over the sets of 16 buckets is at most 2.
    """
    single = np.where(categorical, categories_bound(chance / 2), numbers_bound(chance))[:, None]
    return np.array([single, single + 1])


def allowance(z: np.ndarray | float, n: np.ndarray, m: np.ndarray, least: float = 0.0) -> np.ndarray:
    """For sampling error, in records. The 36z² keeps its steps under 1/4."""
    k, larger = np.minimum(n, m).astype(float), np.maximum(np.maximum(n, m), 1)
    return z * np.sqrt(k + k * k / larger + np.maximum(36 * z * z, least))


def decision_allowance(
    categorical: np.ndarray, sizes: np.ndarray, alpha: float, sensitivity: float, guarantee: Guarantee
) -> np.ndarray:
    """For single events and for sets, and each column and segment, beyond the noise's own threshold.

    Sampling error and Laplace noise are seldom both large. So one bound on their sum can be less than the two
    apart, and each score takes whichever is.
    """
    (n, m), chance = sizes, alpha / (2 * len(categorical) * sizes.shape[1])
    apart = allowance(bounds_of(categorical, chance), n, m)
    if guarantee.renyi_order is not None:
        return apart
    scale, threshold = privatizer.score_noise(sensitivity, guarantee, alpha / 2)
    together = allowance(bounds_of(categorical, chance / _NOISE_MOMENT), n, m, 4 * threshold * scale)
    return np.minimum(apart, together - threshold)


def in_units(scores: np.ndarray | float, sensitivity: Sensitivity) -> np.ndarray:
    """Lowered by their rounding error, so that rounding cannot raise an alarm."""
    return (scores - sensitivity.error[0]) / sensitivity.delta[0]


@dataclass(frozen=True, repr=False)
class DriftScores:
    gaps: DriftGaps
    categorical: np.ndarray  # For each column.
    tolerance: float
    volume: float | None
    alpha: float
    watched: np.ndarray  # For each column: whether it may raise an alarm.
    ceiling: np.ndarray | float = math.inf  # Of each column's scores in each segment.

    @cached_property
    def _chance(self) -> float:
        """Half of α is the noise's, and the scores share the rest."""
        return self.alpha / (2 * self.gaps.largest.size)

    @cached_property
    def _z(self) -> np.ndarray:
        return bounds_of(self.categorical, self._chance)

    def _score(self, gap: np.ndarray, sizes: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        n, m = sizes
        raw = records_moved(gap, n, m) - self.tolerance * np.minimum(n, m) - allowed
        return np.minimum(in_units(raw, share_sensitivity(self.tolerance)), self.ceiling)

    @cached_property
    def of_columns(self) -> np.ndarray:
        """(watched columns, segments)."""
        return self._of_watched(allowance(self._z, *self.gaps.sizes))

    def _of_watched(self, allowed: np.ndarray) -> np.ndarray:
        both = np.array(np.broadcast_arrays(self.gaps.largest, self.gaps.of_sets))
        return self._score(both, self.gaps.sizes, allowed).max(axis=0)[self.watched]

    @cached_property
    def of_volume(self) -> np.ndarray:
        """Those for fewer records, and then those for more."""
        if self.volume is None:
            return np.empty(0)
        # Under a negative weight, a person in both samples would move the two terms the same way.
        (usual, now), low, high = self.gaps.per_date, max(1 - self.volume, 0.0), 1 + self.volume
        fewer = in_units(low * usual - now, volume_sensitivity(low))
        return np.append(fewer, in_units(now - high * usual, volume_sensitivity(high)))

    def for_decision(self, guarantee: Guarantee, multiplier: int) -> np.ndarray:
        """Those of the watched columns, with the allowance that this noise calls for, and those of the
        volume.
        """
        gaps, sensitivity = self.gaps, multiplier * float(share_sensitivity(self.tolerance).delta[0])
        allowed = decision_allowance(self.categorical, gaps.sizes, self.alpha, sensitivity, guarantee)
        return np.append(self._of_watched(allowed), self.of_volume)

    @cached_property
    def candidates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each change in each column and segment: its score, its kS and its k.

        A shift is judged among the values that are present, so missing cells never pass for one. They are
        one event, with a smaller allowance, so they win where they explain as much.
        """
        gaps = self.gaps
        (n, m), (absent_x, absent_y) = gaps.sizes, gaps.sizes[:, None] - gaps.present
        more, sizes = absent_y * n - absent_x * m, np.broadcast_to(gaps.sizes[:, None], gaps.present.shape)
        one_event = math.sqrt(math.log(2 / self._chance) / 2)
        changes: list[tuple[np.ndarray, np.ndarray, np.ndarray | float]]
        changes = [
            (gap, gaps.present, self._z[0]) for gap in (*gaps.among_present, gaps.among_present.max(axis=0))
        ]
        changes += [(more, sizes, one_event), (-more, sizes, one_event)]
        found = [
            (
                self._score(gap, counts, allowance(z, *counts)),
                records_moved(gap, *counts),
                np.minimum(*counts),
            )
            for gap, counts, z in changes
        ]
        scores, moved, records = map(np.array, zip(*found, strict=True))
        return scores, moved, records

    @cached_property
    def _places(self) -> np.ndarray:
        """The change, the column and the segment of each candidate that is possible."""
        numeric, either = ~self.categorical, np.ones_like(self.categorical)
        possible = np.array([numeric, numeric, self.categorical, either, either]) & self.watched
        return np.argwhere(np.broadcast_to(possible[:, :, None], self.candidates[0].shape))

    @property
    def _choices(self) -> np.ndarray:
        return np.append(self.candidates[0][tuple(self._places.T)], self.of_volume)

    def find(
        self, budget: Guarantee, multiplier: int, names: Sequence[str], segments: Sequence[object]
    ) -> Finding:
        split = FindingSplit.of(budget)
        # Beforehand, the whole table is as likely as all its segments together.
        log_prior = np.where(self._places[:, 2] > 0, -math.log(max(len(segments), 1)), 0.0)
        best = privatizer.noisy_argmax(
            self._choices, multiplier, split.choice, np.pad(log_prior, (0, len(self.of_volume)))
        )
        share = partial(noisy_share, multiplier=multiplier, split=split)
        return self._finding(best, names, segments, share, self._is_widespread(split.breadth, multiplier))

    def clearest(self, names: Sequence[str], segments: Sequence[object], moved: int) -> Finding:
        """Without noise, for data that needs no protection, in which so many columns `moved`."""
        best = int(self._choices.argmax())
        return self._finding(best, names, segments, lambda top, bottom: top / max(bottom, 1), moved >= _MANY)

    def _finding(
        self,
        best: int,
        names: Sequence[str],
        segments: Sequence[object],
        ratio: Callable[[float, float], float],
        widespread: bool,
    ) -> Finding:
        (_, moved, records), places = self.candidates, self._places
        if best < len(places):
            kind, position, at = places[best]
            column, segment, change = names[position], (None, *segments)[at], _CHANGES[kind]
            top, bottom = moved[kind, position, at], records[kind, position, at]
        else:
            more, count = divmod(best - len(places), len(self.of_volume) // 2)
            (usual, now), fewer = np.reshape(self.gaps.per_date, (2, -1))[:, count], not more
            column, segment, change = None, None, "fewer records" if fewer else "more records"
            top, bottom = usual - now if fewer else now - usual, usual
        share = min(ratio(top, bottom), math.inf if change == "more records" else 1)
        return Finding(column, segment, change, round(float(share), 3), widespread)

    def _is_widespread(self, budget: Guarantee, multiplier: int) -> bool:
        """An order statistic moves no further than its entries do."""
        if len(self.of_columns) < _MANY:
            return False
        third = float(np.sort(self.of_columns.max(axis=1))[-_MANY])
        return privatizer.exceeds(third, multiplier, budget, _FALSELY_WIDESPREAD)


def noisy_share(records: float, among: float, multiplier: int, split: FindingSplit) -> float:
    """The ratio of two numbers that a record moves by at most 1 each. It is never negative."""
    bound = multiplier * float(count_sensitivity().delta[0])
    top = privatizer.noisy_values(np.array([records]), bound, split.numerator)[0]
    bottom = privatizer.noisy_values(np.array([among]), bound, split.denominator)[0]
    return float(max(top / max(bottom, 1), 0))


def records_moved(gap: np.ndarray, n: np.ndarray, m: np.ndarray) -> np.ndarray:
    """kS: the difference of shares, in records of the smaller sample."""
    return gap / np.maximum(np.maximum(n, m), 1)
