"""The smallest effect that a test finds four times in five, at numbers of records that the caller states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dpstats._hypotheses.drift.statistic import Drift
from dpstats._power.designs import MODELS
from dpstats._power.drift import summarize_drift
from dpstats._power.search import least_enough
from dpstats._statistics.statistic import Statistic

_WANTED = 0.8
_SHIFTS = 1e-3, 4.0  # The range that is searched, in scales.


@dataclass(frozen=True)
class Detectable:
    """An effect of None is out of reach."""

    records: tuple[int, int]
    measure: str  # "share" of records that changed, or "shift" of every column in scales.
    effect: float | None
    segments: int = 0
    effect_in_segment: float | None = None


def detectable(statistic: Statistic, sizes: Sequence[tuple[int, int]], copies: int) -> list[Detectable]:
    """Empty where there is no model. The statistic's own sizes are not used, since they may be private."""
    options = statistic.options
    if options.guarantee is None or not (isinstance(statistic, Drift) or statistic.entry in MODELS):
        return []
    # Noise for `copies` times the sensitivity is the noise of that fraction of ε.
    guarantee = replace(options.guarantee, epsilon=options.guarantee.epsilon / copies)
    options = replace(options, guarantee=guarantee)
    return [_at_its_size(replace(statistic, options=options, n=n, m=m)) for n, m in sizes]


def _at_its_size(statistic: Statistic) -> Detectable:
    records = statistic.n, statistic.m
    if isinstance(statistic, Drift):
        drift = summarize_drift(statistic)
        return Detectable(
            records, "share", drift.smallest_share, drift.segments, drift.smallest_share_in_segment
        )
    model = MODELS[statistic.entry].of(statistic)
    # Every run pays for this search, and two digits are shown, so it stops early.
    shift = least_enough(
        lambda one: model.power(one) >= _WANTED, *_SHIFTS, lambda low, high: high <= 1.1 * low
    )
    return Detectable(records, "shift", shift)
