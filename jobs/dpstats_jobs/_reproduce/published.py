"""The authors' rejection rates, and exact tests of whether ours differ from them."""

import csv
import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from dpstats.errors import DataError
from dpstats_jobs._reproduce.methods import METHODS
from dpstats_jobs._reproduce.tallies import Cell, Rejections, Tallies, fullest

_PUBLISHED_RUNS = 200
_SETTINGS = ("n", "d", "amplitude", "epsilon")

Published = dict[tuple[str, str], list[tuple[tuple[float, ...], Rejections]]]  # By panel and method.


@dataclass(frozen=True)
class Agreement:
    """One method in one panel, over the points that both sides ran."""

    panel: str
    method: str
    points: int
    runs: int
    rate: float
    published_rate: float  # Weighted by our runs at each point.
    pooled_pvalue: float
    smallest_pvalue: float  # Of the single points.

    @property
    def verdict(self) -> str:
        """A difference counts at 1%, pooled or at one point (with Bonferroni's factor)."""
        if min(self.pooled_pvalue, self.smallest_pvalue * self.points) >= 0.01:
            return "agrees"
        if self.pooled_pvalue >= 0.01:
            return "differs at a point"
        return "higher" if self.rate > self.published_rate else "lower"


def read_published(path: str) -> Published:
    found: Published = defaultdict(list)
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                settings = tuple(float(row[name]) for name in _SETTINGS)
                for method in (method for method in METHODS if row.get(method)):
                    if not 0 <= float(row[method]) <= 1:
                        raise ValueError
                    tally = Rejections(_PUBLISHED_RUNS, round(float(row[method]) * _PUBLISHED_RUNS))
                    found[row["panel"], method].append((settings, tally))
    except (OSError, KeyError, ValueError, TypeError, csv.Error):
        found.clear()
    if not found:
        raise DataError(
            f"{path} is not a readable table of published rates. It needs the columns panel, "
            f"{', '.join(_SETTINGS)}, and one of rates for each method, such as dp."
        )
    return dict(found)


def published_tally(published: Published, cell: Cell) -> Rejections | None:
    own = cell.point.n, cell.point.d, cell.point.signal, cell.point.epsilon
    for settings, tally in published.get((cell.panel, cell.method), ()):
        if all(math.isclose(a, b, rel_tol=1e-4) for a, b in zip(settings, own, strict=True)):
            return tally
    return None


def exact_pvalue(pairs: Sequence[tuple[Rejections, Rejections]]) -> float:
    """Twice the smaller tail of our rejections, given each pair's total: Fisher's test, stratified."""
    laws = (
        stats.hypergeom.pmf(np.arange(a.runs + 1), a.runs + b.runs, a.rejections + b.rejections, a.runs)
        for a, b in pairs
    )
    law, ours = functools.reduce(np.convolve, laws), sum(a.rejections for a, _ in pairs)
    return min(1.0, 2 * float(min(law[: ours + 1].sum(), law[ours:].sum())))


def agreements(tallies: Tallies, published: Published) -> list[Agreement]:
    matched = defaultdict(list)
    for cell, ours in fullest(tallies).items():
        if (theirs := published_tally(published, cell)) is not None:
            matched[cell.panel, cell.method].append((ours, theirs))
    found = []
    for (panel, method), pairs in sorted(matched.items()):
        total = sum((ours for ours, _ in pairs), Rejections())
        expected = sum(ours.runs * theirs.rate for ours, theirs in pairs) / total.runs
        pvalues = exact_pvalue(pairs), min(exact_pvalue([pair]) for pair in pairs)
        found.append(Agreement(panel, method, len(pairs), total.runs, total.rate, expected, *pvalues))
    return found
