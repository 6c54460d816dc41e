"""The smallest change that a planned drift test can be expected to find."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from dpstats._execution.engine import Resources
from dpstats._hypotheses.alarm_chance import HOPELESS, WANTED, alarm_chance, least_found
from dpstats._hypotheses.drift.options import DriftOptions
from dpstats._hypotheses.drift.statistic import Drift
from dpstats._privacy.drift import decision_allowance
from dpstats._privacy.sensitivity import share_sensitivity
from dpstats._procedure.plan import Detectable, Outline


@dataclass(frozen=True)
class DriftPower:
    """Shares of records whose change is found four times in five. None: not even a change in all of them."""

    smallest_share: float | None  # In a column of numbers if there is one; categories need a little more.
    smallest_share_in_segment: float | None  # If the segments are of one size.
    segments: int
    warnings: list[str]

    def __str__(self) -> str:
        if self.smallest_share is None:
            return "it would miss even a change in every record"
        words = f"finds a change in {self.smallest_share:.1%} of records, {WANTED:.0%} of the time"
        if not self.segments:
            return words
        if self.smallest_share_in_segment is None:
            return f"{words}; within one of {self.segments} equal segments, none"
        return (
            f"{words}; within one of {self.segments} equal segments, in {self.smallest_share_in_segment:.0%}"
        )


@dataclass(frozen=True)
class DriftModel:
    """Standard normal columns, some of which shift. A column's largest gap is that of a Brownian bridge."""

    scales_are_reliable: ClassVar[bool] = True
    options: DriftOptions
    n: int
    m: int
    columns: int
    shifted_columns: int

    def power(self, shift: float) -> float:
        chance = _chance_of_alarm(self.options, np.zeros(self.columns, bool), self.n, self.m, 1)
        levels = np.arange(1, 257) / 256
        walks = np.random.default_rng(0).normal(0, 1 / 16, (2000, 256)).cumsum(axis=1)
        errors = (walks - levels * walks[:, -1:]) * np.sqrt(1 / self.n + 1 / self.m)
        cuts = ndtri(levels)
        gaps = np.sort(np.abs(ndtr(cuts + shift / 2) - ndtr(cuts - shift / 2) + errors).max(axis=1))
        largest = np.diff(np.linspace(0, 1, len(gaps) + 1) ** self.shifted_columns)
        return float(largest @ chance(gaps))


def outline(drift: Drift, resources: Resources) -> Outline:
    x, y = drift.pair.x.rows, drift.pair.y.rows
    return Outline.of_scores(
        drift.options,
        [x.count, y.count],
        [len(drift.columns)],
        drift.cost(x, y, resources),
        drift.sensitivity,
        n_statistics=drift.count,
        memory_advice=drift.memory_advice,
        power=partial(_power, drift, x.count, y.count),
    )


def detectable(drift: Drift, sizes: tuple[int, int]) -> Detectable:
    found = _power(drift, *sizes)
    return Detectable(sizes, "share", found.smallest_share, found.segments, found.smallest_share_in_segment)


def _power(drift: Drift, n: int, m: int) -> DriftPower:
    segments, whole = drift.segments - 1, _smallest_share(drift, n, m)
    in_segment = _smallest_share(drift, n // segments, m // segments) if segments else None
    return DriftPower(whole, in_segment, segments, [HOPELESS] if whole is None else [])


def _smallest_share(drift: Drift, n: int, m: int) -> float | None:
    """The sample's share is taken to be the true one. It tends to be larger, so this is cautious."""
    chance = _chance_of_alarm(drift.options, drift.categorical, n, m, drift.segments)
    return least_found(lambda share: chance(np.array([share]))[0], 1e-6, 1.0)


def _chance_of_alarm(
    options: DriftOptions, categorical: np.ndarray, n: int, m: int, segments: int
) -> Callable[[np.ndarray], np.ndarray]:
    """As a function of the samples' largest gap, in shares of records."""
    split, alpha, tolerance = options.split(), float(options.level.alpha), float(options.tolerance)
    delta, sizes = share_sensitivity(tolerance).delta[0], np.repeat([[n], [m]], segments, axis=1)
    allowed = decision_allowance(categorical, sizes, alpha, delta, split.decision)[0].min()
    of_scores = alarm_chance(split, alpha)
    return lambda gaps: of_scores(np.maximum(min(n, m) * (gaps - tolerance) - allowed, 0) / delta)
