"""What a job's nights cost each budget, and how many of them a budget can pay for."""

from collections import defaultdict
from datetime import date, timedelta

from dpstats_jobs._budgets.disjoint import run_charges
from dpstats_jobs._config.schedule import is_due
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss
from dpstats_jobs._ledger.accounts import Payer, Payers

_LONGEST_FORECAST = 3660  # Nights.
_Costs = dict[Payer, dict[str, PrivacyLoss]]  # By part.


class NightlyCosts:
    """The nights of one job. It charges the dates from `first` on, but a job that has paused runs from
    `start`.
    """

    def __init__(self, job: Job, payers: Payers, first: date, start: date) -> None:
        self._checks, self._payers, self._first, self._start = job.checks, payers, first, start
        self._schedules = frozenset(check.every for check in job.checks)
        self._known: dict[frozenset[str], _Costs] = {}

    def dearest(self, payer: Payer) -> PrivacyLoss:
        """What a night costs if every check is due."""
        return self._total(payer, self._schedules)

    def is_daily(self, payer: Payer) -> bool:
        return self._total(payer, self._schedules & {"day"}) == self.dearest(payer)

    def nights(self, payer: Payer, budget: Budget, spent: dict[str, PrivacyLoss]) -> int | None:
        """How many a budget pays for, if it does not renew meanwhile. None: it never runs out."""
        if budget.partitioned:
            return _partitioned_nights(budget, spent, self._costs(self._schedules)[payer])
        total = spent.get("", PrivacyLoss())
        if self.is_daily(payer):
            return budget.times_affordable(total, self.dearest(payer))
        for night in range(_LONGEST_FORECAST):
            day = self._start + timedelta(night)
            due = self._total(payer, frozenset(every for every in self._schedules if is_due(every, day)))
            if budget.times_affordable(total, due) == 0:
                return night
            total += due
        return _LONGEST_FORECAST

    def _total(self, payer: Payer, schedules: frozenset[str]) -> PrivacyLoss:
        return sum(self._costs(schedules)[payer].values(), PrivacyLoss())

    def _costs(self, schedules: frozenset[str]) -> _Costs:
        if schedules not in self._known:
            costs: _Costs = defaultdict(lambda: defaultdict(PrivacyLoss))
            due = [check for check in self._checks if check.every in schedules]
            for charges in run_charges(due, self._first, self._payers).values():
                for charge in charges:
                    costs[charge.payer][charge.part] += charge.due
            self._known[schedules] = costs
        return self._known[schedules]


def _partitioned_nights(
    budget: Budget, by_part: dict[str, PrivacyLoss], first_night: dict[str, PrivacyLoss]
) -> int | None:
    """Each night moves the charges on by a day, so a date meets each of them once, the latest first."""
    dates = {date.fromisoformat(part): cost for part, cost in first_night.items()}
    if not dates:
        return None
    spent = defaultdict(PrivacyLoss, {date.fromisoformat(part): cost for part, cost in by_part.items()})
    for night in range((max(dates) - min(dates)).days + 1):
        for day, cost in dates.items():
            moved = day + timedelta(night)
            if budget.times_affordable(spent[moved], cost) == 0:
                return night
            spent[moved] += cost
    return None
