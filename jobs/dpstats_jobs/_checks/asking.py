"""How a job asks a check, night after night: the job's half of a test's policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import Any, Self

from dpstats_jobs._config.datasets import Side
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.windows import HasArrived, baseline, plain_window, recent_window
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident, Mutes
from dpstats_jobs._ledger.ledger import Entry

# So many open incidents within so many days are taken for one fault, which mutes all checks of the dataset.
_FLOOD, _FLOOD_DAYS = 3, 21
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
        self, name: str, sides: Sides, day: date, incidents: Sequence[Incident], has_arrived: HasArrived
    ) -> tuple[Self, Sides]:
        """Itself and the check's sides, with that night's dates chosen."""
        return self, tuple(plain_window(side, day, has_arrived) for side in sides)

    def muting(self, name: str, sides: Sides, day: date, incidents: Sequence[Incident]) -> list[Incident]:
        """The incidents that mute some or all of the check that night."""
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
            if dataset.budget is not None and dataset.budget.partitioned:
                raise section.error(
                    f"a round spans all dates, and dataset {dataset.name!r} has a budget for each. Remove "
                    "partitioned: quiet nights are free in a watch."
                )
        return cls(price)

    def identity(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Without the price or the share of α, so that old dates replay whatever [watch] says."""
        return {key: value for key, value in options.items() if key != "alpha"} | {"watch": True}

    def round_payers(self, sides: Sides, payers: Payers) -> set[Payer]:
        return {payers[side.dataset.name] for side in sides if side.dataset.name in payers}

    def on(
        self, name: str, sides: Sides, day: date, incidents: Sequence[Incident], has_arrived: HasArrived
    ) -> tuple[Self, Sides]:
        recent, chosen = recent_side(sides), []
        unsettled: list[Incident] = []
        for side in sides:
            own = [one for one in incidents if one.dataset == side.dataset.name and one.first_date <= day]
            if not side.dataset.dated:
                chosen.append(side)
            elif side.fixed or side.days[1] < recent.days[1]:
                earlier, unsettled = baseline(side, day, own, has_arrived)
                chosen.append(earlier)
            else:
                chosen.append(recent_window(side, day, own, has_arrived))
        if not any(side.dataset is recent.dataset and side.window != recent.window for side in sides):
            # Nothing can take the place of a reference or of the other half, so an accepted change stays
            # muted.
            unsettled = [one for one in incidents if one.rebased and one.check_name == name]
        return replace(self, unsettled=tuple(unsettled)), tuple(chosen)

    def muting(self, name: str, sides: Sides, day: date, incidents: Sequence[Incident]) -> list[Incident]:
        dataset = recent_side(sides).dataset.name
        own = [one for one in incidents if one.dataset == dataset and one.first_date <= day]
        open_now = [one for one in own if one.is_open_on(day)]
        firsts = [one.first_date for one in open_now]
        if any(
            (last - first).days <= _FLOOD_DAYS
            for first, last in zip(firsts, firsts[_FLOOD - 1 :], strict=False)
        ):
            return [replace(one, mutes="dataset") for one in open_now]
        active = [one for one in own if one in open_now or one in self.unsettled]
        return [one for one in active if one.mutes != "check" or one.check_name == name]


def recent_side(sides: Sides) -> Side:
    """The side under test, as against its baseline."""
    return max(reversed(sides), key=lambda side: (side.dataset.dated and not side.fixed, side.days[1]))


def mutes_wholly(muting: Sequence[Incident]) -> bool:
    return any(one.mutes in ("check", "dataset") for one in muting)


def incident_of(entry: Entry, sides: Sides, decision: Decision) -> Incident:
    """What an alarm opens, from its published decision alone."""
    finding = decision.finding
    column = finding.column if finding else (decision.result or {}).get("column")
    mutes: Mutes = "check" if column is None else "column"
    if finding is not None and finding.widespread:
        mutes = "dataset"
    elif finding is not None and finding.change in ("more records", "fewer records"):
        mutes = "volume"
    side, day = recent_side(sides), entry.date
    first, lag = side.dates(day)[0], side.days[1]
    return Incident(entry.key, entry.job, entry.check, side.dataset.name, mutes, column, day, first, lag)
