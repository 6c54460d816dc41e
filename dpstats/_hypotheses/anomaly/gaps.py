"""A night's gaps, from its summary and those of its baseline."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from dpstats._data.names import fold
from dpstats._hypotheses.anomaly.walk import walk
from dpstats._privacy.gaps import RARE_SPREAD, GapLayout, Gaps, Label
from dpstats._summaries.histogram import Histogram
from dpstats._summaries.summary import DaySummary
from dpstats.errors import InputError


def gaps_of(tonight: DaySummary, baseline: Sequence[DaySummary]) -> Gaps:
    """Columns are matched by name and kind, and each is compared with the dates that have it.

    One that tonight lacks is missing for everybody. One that the whole baseline lacks has no gaps yet.
    """
    if any(one.segments != tonight.segments for one in baseline):
        raise InputError("These dates were summarised with different segments. Pass the same `by` for each.")
    now, *usual = map(_labelled, (tonight, *baseline))
    columns = sorted({column for day in usual for column in day})
    spellings = {label[0]: one.name for day in (*usual, now) for label, one in day.items()}
    gaps = Gaps.undefined(GapLayout(tuple(columns), tonight.segments, spellings))
    values, rare, missing, volume, relations = gaps.layout.blocks(gaps.table)
    for at, column in enumerate(columns):
        pool = [day[column] for day in usual if column in day]
        people = np.sum([one.people for one, day in zip(baseline, usual, strict=True) if column in day], 0)
        if column in now:
            values[:, at], rare[:, at] = _of_values(now[column], pool)
        if column[1] != "rows":
            absent = now[column].missing if column in now else tonight.people
            usually_absent = np.sum([one.missing for one in pool], axis=0)
            missing[:, at] = _of_an_event(absent, tonight.people, usually_absent, people, len(pool))
    volume[:] = _of_volume(tonight.people, np.mean([one.people for one in baseline], axis=0))
    relations[:] = _of_relations(tonight, baseline, gaps.layout)
    return gaps


def _labelled(summary: DaySummary) -> dict[Label, Histogram]:
    """In the summary's order."""
    coordinates: defaultdict[str, Iterator[int]] = defaultdict(count)
    folded = {name: fold(name) for name in {one.name for one in summary.columns}}
    uses = Counter(folded.values())
    names = {name: key if uses[key] == 1 else name for name, key in folded.items()}
    return {(names[one.name], one.kind, next(coordinates[one.name])): one for one in summary.columns}


def _of_values(now: Histogram, usual: Sequence[Histogram]) -> tuple[np.ndarray, np.ndarray]:
    k, found = walk(now, usual)
    if now.kind == "category":
        found[:, 1] = np.nan
    values, rare, novel = found
    return Gaps.rows(values, k, np.sqrt(k), novel), Gaps.rows(rare, k, RARE_SPREAD, novel)


def _of_an_event(x: np.ndarray, n: np.ndarray, y: np.ndarray, m: np.ndarray, dates: int) -> np.ndarray:
    """x of tonight's n people are in it, and y of the m on all the baseline's dates."""
    k = np.minimum(n, m / dates)
    (p, not_p), (q, not_q) = (np.array([x, n - x]) / n.clip(1), np.array([y, m - y]) / m.clip(1))
    return Gaps.rows(_both_ways(k * (p - q)), k, np.sqrt(k * (p + q) * (not_p + not_q)))


def _of_volume(now: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return Gaps.rows(_both_ways(now - usual), np.maximum(now, usual), np.sqrt(2 * (now + usual)))


def _of_relations(tonight: DaySummary, baseline: Sequence[DaySummary], layout: GapLayout) -> np.ndarray:
    """A pair counts (1 + its product of signs)/2, which lies between 0 and 1 as a person's event does."""
    (has, signs), usual = _signs(tonight, layout), [_signs(one, layout) for one in baseline]
    dates = np.sum([there for there, _ in usual], axis=0)
    pairs = np.sum([there * one.pairs for (there, _), one in zip(usual, baseline, strict=True)], axis=0)
    k = np.where(has & (dates > 0), np.minimum(tonight.pairs, pairs / dates.clip(1)), np.nan)
    change = signs / max(tonight.pairs, 1) - np.sum([total for _, total in usual], axis=0) / pairs.clip(1)
    return Gaps.rows([k * np.abs(change) / 2, np.nan], k, np.sqrt(k))


def _signs(summary: DaySummary, layout: GapLayout) -> tuple[np.ndarray, np.ndarray]:
    """For each two columns: whether the date has both, and their summed products of signs, or 0."""
    own = layout.positions_in(list(_labelled(summary)))
    first, second = (own[side] for side in layout.pairs)
    has = (first >= 0) & (second >= 0)
    return has, has * (summary.signs[first, second] if summary.pairs else 0)


def _both_ways(change: np.ndarray) -> np.ndarray:
    return np.maximum([change, -change], 0)
