"""A check that is a question to a round: free while it is quiet, and muted while its incident is open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats.extension import fold
from dpstats_jobs._checks.procedure_check import ProcedureCheck
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.headers import stand_ins
from dpstats_jobs._inputs.windows import HasArrived, baseline, recent_window
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident, Mutes
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry

if TYPE_CHECKING:
    from dpstats_jobs._inputs.open_side import OpenSide

# So many open incidents within so many days are taken for one fault, which mutes all checks of the dataset.
_FLOOD, _FLOOD_DAYS = 3, 21


@dataclass(frozen=True, eq=False)
class WatchedCheck(ProcedureCheck):
    """Its `loss` is the price of a round."""

    unsettled: tuple[Incident, ...] = ()  # Rebased, but tonight's baseline is still from before them.

    @classmethod
    def parse(
        cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction, watch: Fraction | None = None
    ) -> Self:
        if "alpha" in section.values:
            raise section.error(
                "a watched check takes its α from false_alarms_per_year in [watch]. Drop alpha."
            )
        check = super().parse(section, datasets, alpha, watch)
        for dataset in (side.dataset for side in check.sides):
            if dataset.budget is not None and dataset.budget.partitioned:
                raise section.error(
                    f"a round spans all dates, and dataset {dataset.name!r} has a budget for each. Remove "
                    "partitioned: quiet nights are free in a watch."
                )
        return check

    def identity(self) -> list[Any]:
        """Without the price or the share of α, so that old dates replay whatever [watch] says."""
        options, *sides = super().identity()
        return [{key: value for key, value in options.items() if key != "alpha"} | {"watch": True}, *sides]

    def charges(self, day: date, payers: Payers) -> tuple[BudgetCharge, ...]:
        return ()

    def payers(self, payers: Payers) -> set[Payer]:
        """Those who pay for its round."""
        return {payers[side.dataset.name] for side in self.sides if side.dataset.name in payers}

    def is_doubled(self, payers: Payers) -> bool:
        """Whether a record may be in both samples."""
        x, y = (payers.get(side.dataset.name) for side in self.sides)
        return self.moves_people or (x is not None and x == y and not self.counts_records_once())

    @property
    def recent(self) -> Side:
        """The side under test, as against its baseline."""
        return max(self.y, self.x, key=lambda side: (side.dataset.dated and not side.fixed, side.days[1]))

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        recent, chosen = self.recent, []
        unsettled: list[Incident] = []
        for side in self.sides:
            own = [one for one in incidents if one.dataset == side.dataset.name and one.first_date <= day]
            if not side.dataset.dated:
                chosen.append(side)
            elif side.fixed or side.days[1] < recent.days[1]:
                earlier, unsettled = baseline(side, day, own, has_arrived)
                chosen.append(earlier)
            else:
                chosen.append(recent_window(side, day, own, has_arrived))
        if not any(side.dataset is recent.dataset and side.window != recent.window for side in self.sides):
            # Nothing can take the place of a reference or of the other half, so an accepted change stays
            # muted.
            unsettled = [one for one in incidents if one.rebased and one.check_name == self.name]
        return replace(self, x=chosen[0], y=chosen[1], unsettled=tuple(unsettled))

    def muting(self, day: date, incidents: Sequence[Incident]) -> list[Incident]:
        """The incidents that mute some or all of it that night."""
        own = [one for one in incidents if one.dataset == self.recent.dataset.name and one.first_date <= day]
        open_now = [one for one in own if one.is_open_on(day)]
        firsts = [one.first_date for one in open_now]
        if any(
            (last - first).days <= _FLOOD_DAYS
            for first, last in zip(firsts, firsts[_FLOOD - 1 :], strict=False)
        ):
            return [replace(one, mutes="dataset") for one in open_now]
        active = [one for one in own if one in open_now or one in self.unsettled]
        return [one for one in active if one.mutes != "check" or one.check_name == self.name]

    def muted(self, muting: Sequence[Incident], sides: "Sequence[OpenSide]") -> frozenset[str | None] | None:
        """The columns that may raise no alarm, with None for the volume. None if nothing else is left."""
        if mutes_wholly(muting):
            return None
        options, positions = self.procedure.options, stand_ins(sides, self.paired)
        named = {fold(one.column_name) for one in muting if one.column_name is not None}
        untested = set(map(fold, options.untested))
        own = [[name for name in side.columns if fold(name) not in untested] for side in sides]
        tested = {*own[0], *own[1]}
        columns = {name for name in tested if {fold(name), positions.get(name)} & named}
        volume = options.volume is not None and all(one.mutes != "volume" for one in muting)
        if options.permutes and options.per_column:
            one_at_a_time = own[int(len(options.sides) == 2 and len(own[0]) == 1)]
            left = set(one_at_a_time) - columns if columns <= set(one_at_a_time) or not self.paired else set()
        else:
            left = set() if options.permutes and columns else tested - columns
        return frozenset(columns | (set() if volume else {None})) if left or volume else None

    def incident(self, entry: Entry, decision: Decision) -> Incident:
        """What an alarm opens, from its published decision alone."""
        finding, column = decision.finding, (decision.result or {}).get("column")
        mutes: Mutes = "check" if column is None else "column"
        if finding is not None:
            column = finding.column
            mutes = "dataset" if finding.widespread else "volume" if column is None else "column"
        side, day = self.recent, entry.date
        return Incident(
            entry.key,
            entry.job,
            self.name,
            side.dataset.name,
            mutes,
            column,
            day,
            side.dates(day)[0],
            side.days[1],
        )


def mutes_wholly(muting: Sequence[Incident]) -> bool:
    return any(one.mutes in ("check", "dataset") for one in muting)
