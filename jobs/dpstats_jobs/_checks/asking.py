"""How a job asks a check, night after night: the job's half of a test's policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import Any, Self

from dpstats_jobs._config.datasets import Side
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.windows import HasArrived, baseline, plain_window, recent_window
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.incidents import Incident

Sides = tuple[Side, ...]


@dataclass(frozen=True)
class Asking:
    """Each answer is paid for, and has no bearing on the next."""

    price: Fraction | None = None  # Of the round that it is a question to.

    def identity(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """What of a check's options belongs in its run key."""
        return options

    def round_payers(self, sides: Sides, payers: Payers) -> set[Payer]:
        """Those who pay for a round, and not for each answer."""
        return set()

    def on(
        self, sides: Sides, day: date, incidents: Sequence[Incident], has_arrived: HasArrived
    ) -> tuple[Self, Sides]:
        """Itself and the check's sides, with that night's dates chosen."""
        return self, tuple(plain_window(side, day, has_arrived) for side in sides)

    def under_way(self, sides: Sides, past: Past, gap: int) -> list[Incident]:
        """The incidents that bear on the check's data that night. Its runs are at most `gap` days apart."""
        return []


@dataclass(frozen=True)
class Watching(Asking):
    """Each answer is a question to a round: free while it is quiet, and an incident when it is not."""

    unsettled: tuple[Incident, ...] = ()  # Rebased, but tonight's baseline is still from before them.

    @classmethod
    def parse(cls, section: Section, sides: Sides, price: Fraction) -> Self:
        if "alpha" in section.values:
            raise section.error(
                "a watched check takes its α from false_alarms_per_year in [watch]. Drop alpha."
            )
        for dataset in (side.dataset for side in sides):
            if dataset.partitioned:
                raise section.error(
                    f"a watch needs one budget for all dates, but dataset {dataset.name!r} has one for each. "
                    "Remove partitioned from the dataset: a watch's quiet nights are free anyway."
                )
        return cls(price)

    def identity(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Without the price or the share of α, so that old dates replay whatever [watch] says."""
        return {key: value for key, value in options.items() if key != "alpha"} | {"watch": True}

    def round_payers(self, sides: Sides, payers: Payers) -> set[Payer]:
        return {payers[side.dataset.name] for side in sides if side.dataset.name in payers}

    def on(
        self, sides: Sides, day: date, incidents: Sequence[Incident], has_arrived: HasArrived
    ) -> tuple[Self, Sides]:
        chosen = []
        unsettled: list[Incident] = []
        for side in sides:
            own = [one for one in incidents if one.dataset == side.dataset.name]
            if not side.dataset.dated:
                chosen.append(side)
            elif _is_baseline(side, sides):
                earlier, unsettled = baseline(side, day, own, has_arrived)
                chosen.append(earlier)
            else:
                chosen.append(recent_window(side, day, own, has_arrived))
        return replace(self, unsettled=tuple(unsettled)), tuple(chosen)

    def under_way(self, sides: Sides, past: Past, gap: int) -> list[Incident]:
        """A revision says that the data was corrected, so a fault that is closed no longer covers it."""
        return [
            one
            for one in past.incidents
            if one.dataset == recent_side(sides).dataset.name and one.is_muting
            if one in self.unsettled
            or (one.covers(past.day, gap) and (one.is_open or one.rebased or not past.revision))
        ]


def recent_side(sides: Sides) -> Side:
    """The side under test, as against its baseline."""
    return max(reversed(sides), key=lambda side: (side.dataset.dated and not side.fixed, side.days[1]))


def _is_baseline(side: Side, sides: Sides) -> bool:
    return bool(side.fixed) or side.days[1] < recent_side(sides).days[1]


def has_own_baseline(sides: Sides) -> bool:
    """Whether the data under test is compared with its own earlier dates."""
    return any(side.dataset is recent_side(sides).dataset and _is_baseline(side, sides) for side in sides)
