"""The smallest faults that the anomaly test can be expected to find, from public facts alone."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpstats._execution.engine import Resources
from dpstats._execution.rows import Rows
from dpstats._hypotheses.alarm_chance import least_found
from dpstats._hypotheses.anomaly.options import AnomalyOptions
from dpstats._hypotheses.anomaly.summary import strictness_of
from dpstats._power.decision import Noise, handicaps
from dpstats._privacy.anomaly import Scoring
from dpstats._privacy.gaps import MISSING, RARE, RARE_PEOPLE, RARE_SPREAD, RELATION, VALUES, VOLUME, GapLayout
from dpstats._procedure.plan import Detectable, Outline
from dpstats._statistics.cost import DRAW, Cost, counting_cost
from dpstats._summaries.relations import most_pairs

_WORDS = {
    "values": "a shift in a column",
    "new_values": "new values or categories",
    "missing": "missing cells where there were none",
    "volume": "lost records",
    "relation": "a broken join of two columns that agree",
}


@dataclass(frozen=True)
class AnomalyPower:
    """The share of people that each kind of fault must touch, to be found four times in five.

    None is out of reach. The dates are taken to differ by sampling error alone, so these are the best cases.
    """

    people: int
    whole: dict[str, float | None]
    in_segment: dict[str, float | None]  # Shares of one segment, if a column's segments are of one size.

    @property
    def warnings(self) -> list[str]:
        hopeless = "This check has almost no chance to find anything. Use more records or a larger epsilon."
        return [] if any(self.whole.values()) else [hopeless]

    def __str__(self) -> str:
        def words(share: float | None) -> str:
            return "out of reach" if share is None else f"{100 * share:.3g}%"

        lines = [f"the share of {self.people:,} people that a fault must touch, if dates are much alike:"]
        for kind, share in self.whole.items():
            inner = f" (in one segment, {words(self.in_segment[kind])})" if kind in self.in_segment else ""
            lines.append(f"{_WORDS[kind]}: {words(share)}{inner}")
        return "\n".join(lines)


def outline(options: AnomalyOptions, rows: Rows, resources: Resources) -> Outline:
    columns, notes = rows.width - (options.unit is not None), []
    cost = counting_cost(rows, columns, 1 + sum(map(len, (options.by or {}).values())), resources)
    if options.unit is not None:
        spilled = 48 * rows.count
        notes.append("Every row is counted as a person. Among fewer people, a fault must touch more of them.")
        cost += Cost(2, 2, rows.count * 5 * DRAW, spilled, spilled, spilled)
    power, count = partial(reach, options, rows.count, columns), _layout(options, columns).size
    return Outline.of_scores(
        options,
        [rows.count],
        [columns],
        cost,
        n_statistics=count,
        notes=notes,
        power=power,
        counts_people=True,
    )


def detectable(options: AnomalyOptions, rows: Rows, sizes: tuple[int, int]) -> Detectable:
    found = reach(options, sizes[0], rows.width, ["values"])
    segments = max(map(len, (options.by or {}).values()), default=0)
    return Detectable(sizes, "share", found.whole["values"], segments, found.in_segment.get("values"))


def reach(
    options: AnomalyOptions, people: int, columns: int, faults: Collection[str] = _WORDS
) -> AnomalyPower:
    """`columns` does not count the unit."""
    by, split = options.by or {}, options.split()
    layout = _layout(options, columns)
    scoring = Scoring.of(layout, strictness_of(options), split.decision)
    noise = Noise(scoring.scale, gaussian=False)

    def smallest(fault: str, n: float, segment: int) -> float | None:
        def chance(share: float) -> np.ndarray:
            scores = []
            for kind, moved, among, spread, usual in _gaps(fault, share, n):
                at = np.flatnonzero((layout.places[0] == kind) & (layout.places[3] == segment))[:1]
                scores.append(scoring.scores(np.array([moved]), among, spread, usual, at))
            needed = scoring.threshold + handicaps(split) - np.max(scores)
            return noise.above(needed).mean()

        return least_found(chance, 1e-9, 1.0)

    inner = [fault for fault in faults if by and fault != "relation"]
    return AnomalyPower(
        people,
        {fault: smallest(fault, people, 0) for fault in faults},
        {fault: smallest(fault, people / max(map(len, by.values())), 1) for fault in inner},
    )


def _layout(options: AnomalyOptions, columns: int) -> GapLayout:
    count = max(columns, 2) + (options.unit is not None)
    segments = tuple((name, str(value)) for name, values in (options.by or {}).items() for value in values)
    return GapLayout(tuple((str(at), "number", 0) for at in range(count)), segments)


def _gaps(fault: str, share: float, n: float) -> list[tuple[int, float, float, float, float]]:
    """The gaps that show it: the kind, size, k and spread of each, and the record of sampling error."""
    moved, root, pairs = share * n, math.sqrt(n), min(n / 2, most_pairs(1))
    values = VALUES, moved, n, root, 1.8 * root
    rare = RARE, RARE_SPREAD * math.sqrt(moved + RARE_PEOPLE) - 2 * RARE_PEOPLE, n, RARE_SPREAD, 45
    showing: dict[str, list[tuple[int, float, float, float, float]]] = {
        "values": [values],
        "new_values": [values, rare],
        "missing": [(MISSING, moved, n, math.sqrt(moved * (2 - share)), 0)],
        "volume": [(VOLUME, moved, n, math.sqrt(2 * (2 * n - moved)), 2.8 * root)],
        "relation": [(RELATION, pairs * share / 2, pairs, math.sqrt(pairs), 1.4 * math.sqrt(pairs))],
    }
    return showing[fault]
