"""The mechanisms of an explanation: noisy counts, quantiles and names. docs/proofs/privacy.md has the proofs.

Counts are means over a sample's dates, and a person gives one row on each. So a person moves any count, and
any number of people below a value, by at most 1.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import each_of

FEWEST_NAMED = 4  # People. A category of fewer is never named.
MOST_NAMED = 20

_SLACK = 1 + 2.0**-8  # For rounding, where a person's move is spread over the counts of up to 1,000 dates.
_KEYS, _OCTAVE = 2**24, 2**13  # The grid's keys lie within ± the first, and the second is one doubling.
_CLEAR = 8  # Scales of the noise, by which a quantile must lie inside its sample.
# Keys from the median, up to a doubling or so.
_NEAR = np.unique(np.rint(1.02 ** np.arange(480))).astype(np.int64)
_ONE = 1023 * _OCTAVE  # The key of 1.

Span = tuple[int, int]  # The first and the last of some keys.


def noisy_counts(counts: np.ndarray, budget: Guarantee) -> np.ndarray:
    """Of disjoint groups, so a changed person leaves one and enters another. None is negative."""
    return np.maximum(privatizer.noisy_values(counts, _SLACK, each_of(budget, 2)), 0)


def quantiles(
    keys: np.ndarray, counts: np.ndarray, missing: float, levels: Sequence[float], budget: Guarantee
) -> tuple[dict[float, Span], float, float]:
    """Each level's place among ascending keys, if enough people tell it; the share missing; its margin."""
    eighth, others = each_of(budget, 8), [level for level in levels if level != 0.5]
    present, absent = noisy_counts(np.array([counts.sum(), missing]), eighth)
    below = np.append(0, counts.cumsum())

    def can_tell(level: float, each: Guarantee) -> bool:
        return bool(present * min(level, 1 - level) >= _CLEAR * 2 / each.epsilon)

    def choose(edges: np.ndarray, level: float, each: Guarantee, log_prior: np.ndarray | None = None) -> Span:
        """Among public spans, one whose people's ranks come near the level's."""
        ranks = below[np.searchsorted(keys, edges)] - level * below[-1]
        at = privatizer.noisy_argmax(
            -np.maximum(np.maximum(ranks[:-1], -ranks[1:]), 0), _SLACK, each, log_prior
        )
        return int(edges[at]), int(edges[at + 1]) - 1

    found: dict[float, Span] = {}
    if can_tell(0.5, eighth):
        octaves = np.arange(-_KEYS + _OCTAVE, _KEYS, _OCTAVE)
        doublings = np.where(octaves[:-1], np.abs(octaves[:-1]) / _OCTAVE - 1023, 0)
        first, _ = choose(octaves, 0.5, eighth, -2 * np.log1p((doublings / 32) ** 2))
        found[0.5] = choose(first + np.arange(_OCTAVE + 1), 0.5, each_of(budget, 4)) if first else (0, 0)
        for level in others:
            if can_tell(level, each := each_of(budget, 2 * len(others))):
                edges, log_prior = _beside(found[0.5][0], level > 0.5)
                found[level] = choose(edges, level, each, log_prior)
    return (
        dict(sorted(found.items())),
        float(absent / max(present + absent, 1)),
        margin(present + absent, eighth),
    )


def _beside(median: int, above: bool) -> tuple[np.ndarray, np.ndarray]:
    """The edges of spans from the median on, and their prior. They are narrowest near it and its size."""
    start, size = median if above else -median, abs(median) or _ONE
    sizes = np.append(size + np.arange(-1280, 1280) * (_OCTAVE // 32), np.arange(0, _KEYS, 8 * _OCTAVE))
    end = max(_KEYS - _OCTAVE, start + 1)
    sizes = sizes.clip(0, end)
    edges = np.unique(np.concatenate([[start, 1, end], start + _NEAR, sizes, -sizes]).clip(start, end))
    doublings = np.where(edges[:-1], np.abs(edges[:-1]) - size, 0) / _OCTAVE
    log_prior = -2 * np.log1p((doublings / 4) ** 2)
    return (edges, log_prior) if above else (1 - edges[::-1], log_prior[::-1])


def margin(total: float, budget: Guarantee) -> float:
    """Noise seldom moves the difference of two shares of `noisy_counts` further."""
    return min(4.1 * 2 / float(budget.epsilon) / max(total, 1), 1)


def nameable(counts: np.ndarray, budget: Guarantee) -> np.ndarray:
    """The positions of the commonest categories that may be named. This alone spends the δ."""
    each, chance = each_of(budget, 2), min(budget.delta, budget.epsilon / 4, Fraction(1, 4))
    places = np.flatnonzero(counts >= FEWEST_NAMED)
    if not len(places):
        return places
    noisy = privatizer.noisy_values(counts[places].astype(float), 1, each)
    order = np.argsort(-noisy, kind="stable")[:MOST_NAMED]
    return places[order[noisy[order] > FEWEST_NAMED + privatizer.noise_margin(1, each, float(chance))]]
