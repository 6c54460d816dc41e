"""Where each budget stands, what a night costs it, and how long it will last."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from dpstats_jobs._budgets.payers import payers_of, pooled
from dpstats_jobs._budgets.watches import round_terms
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Account, Payer, Payers
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.rounds import RoundTerms, is_open
from dpstats_jobs._settings.dates import today
from dpstats_jobs._settings.schedule import is_due

_LONGEST_FORECAST = 3660  # Nights.


@dataclass(frozen=True)
class WatchBalance:
    epsilon: float  # The price of one alarm.
    is_open: bool  # A round is paid for, and has yet to raise its alarm.
    alarms_left: int  # That one included.

    def __str__(self) -> str:
        if not self.alarms_left:
            return f"A round of the watch costs ε = {self.epsilon:g}, which is more than is left."
        alarms = "1 more alarm" if self.alarms_left == 1 else f"{self.alarms_left:,} more alarms"
        paid = ", of which the first is paid for" if self.is_open else ""
        return f"Quiet nights of the watch are free. At ε = {self.epsilon:g} each, it buys {alarms}{paid}."


@dataclass(frozen=True)
class Balance:
    """Under a partitioned budget, amounts are those of the date whose data has lost most."""

    dataset: str
    account: Account
    per_night: PrivacyLoss
    nights_left: int | None  # None: it never runs out.
    runs_out: date | None  # The first date that it cannot pay for, if the job runs every night.
    shared_with: tuple[str, ...]
    low: bool
    watch: WatchBalance | None = None

    @property
    def spent(self) -> dict[str, float]:
        return self.account.budget.express(self.account.most_spent)

    @property
    def remaining(self) -> dict[str, float]:
        return self.account.budget.remaining(self.account.most_spent)

    @property
    def share_spent(self) -> float:
        """In the currency that adds up, so that it grows evenly from night to night."""
        spent, left = self.spent, self.remaining
        currencies = self.account.budget.price(PrivacyLoss())
        return max(
            (spent[name] / (spent[name] + left[name]) for name in currencies if spent[name]), default=0
        )

    @property
    def protects(self) -> str:
        return "row" if self.account.unit is None else f"person ({self.account.unit})"

    @property
    def is_exhausted(self) -> bool:
        return self.nights_left == 0 or (self.watch is not None and not self.watch.alarms_left)

    @property
    def summary(self) -> str:
        budget = self.account.budget
        each = ", on the most used date; each date has its own budget" if budget.partitioned else ""
        spent = in_words(
            {"epsilon": self.spent["epsilon"], "delta": 0} if "rho" in self.spent else self.spent
        )
        rho = f" (ρ = {self.spent['rho']:.6g})" if "rho" in self.spent else ""
        return f"Spent {spent}{rho} of {in_words(budget.to_dict())}, for each {self.protects}{each}."

    @property
    def forecast(self) -> str:
        if self.watch is None:
            return self._nightly_forecast
        return (
            str(self.watch) if self.per_night == PrivacyLoss() else f"{self._nightly_forecast} {self.watch}"
        )

    @property
    def _nightly_forecast(self) -> str:
        if self.per_night == PrivacyLoss():
            return "No check of this job uses it."
        price = in_words(self.account.budget.price(self.per_night))
        if self.nights_left is None:
            return f"The checks cost each date's data {price} in all, so it never runs out."
        if self.account.budget.partitioned:
            price += ", spread over the dates that it reads"
        if self.nights_left == 0:
            return f"A night costs {price}, which is more than is left."
        nights = "1 more night" if self.nights_left == 1 else f"{self.nights_left:,} more nights"
        end = f", and runs out on {self.runs_out}" if self.runs_out else ""
        return f"A night costs {price}. It lasts {nights}{end}."

    def to_dict(self) -> dict[str, Any]:
        budget = self.account.budget
        return {
            "name": self.dataset,
            "accounting": budget.accounting,
            "partitioned": budget.partitioned,
            "unit": self.account.unit,
            "watch": self.watch and vars(self.watch),
            "shared_with": list(self.shared_with),
            "budget": budget.to_dict(),
            "spent": self.spent,
            "held": budget.price(self.account.held),
            "remaining": self.remaining,
            "per_night": budget.price(self.per_night),
            "nights_left": self.nights_left,
            "runs_out": self.runs_out and self.runs_out.isoformat(),
            "grants": [
                {**vars(grant), "epsilon": float(grant.epsilon), "delta": float(grant.delta)}
                for grant in self.account.grants
            ],
        }


def balances(job: Job, ledger: Ledger) -> list[Balance]:
    """One for each private dataset. The forecast starts after the job's last decided date, or else today."""
    payers, last = pooled(payers_of(job), ledger), history.last_date(ledger, job.name)
    first = last + timedelta(1) if last else today()
    nightly: dict[Payer, dict[str, PrivacyLoss]] = defaultdict(lambda: defaultdict(PrivacyLoss))
    for check in job.checks:
        for charge in check.charges(first, payers):
            nightly[charge.payer][charge.part] += charge.loss
    rounds = {payer: terms for terms in round_terms(job, payers).values() for payer in terms.payers}
    found = []
    for name, payer in payers.items():
        account, parts = ledger.account(payer), nightly[payer]
        per_night = sum(parts.values(), PrivacyLoss())
        if account.budget.partitioned:
            nights = _partitioned_nights(account, parts)
        else:
            nights = _nights(account, _scheduled(job, payers, payer, first), first)
        start = max(first, today() - timedelta(1))  # A job that has paused goes on from now.
        end = None if nights is None or nights > (date.max - start).days else start + timedelta(nights)
        others = tuple(other for other in payers if other != name and payers[other] == payer)
        low = nights is not None and nights < job.notify.low_budget_nights
        watch = _watch_balance(ledger, account, rounds[payer]) if payer in rounds else None
        low = low or (watch is not None and watch.alarms_left <= 1 and account.most_spent != PrivacyLoss())
        found.append(Balance(name, account, per_night, nights, end, others, low, watch))
    return found


def _watch_balance(ledger: Ledger, account: Account, terms: RoundTerms) -> WatchBalance:
    paid = is_open(ledger, terms)
    affordable = account.budget.times_affordable(account.most_spent, terms.loss) or 0
    return WatchBalance(float(terms.epsilon), paid, affordable + int(paid))


def _scheduled(job: Job, payers: Payers, payer: Payer, day: date) -> dict[str, PrivacyLoss]:
    """What the checks of each schedule cost one payer when they are due."""
    losses: dict[str, PrivacyLoss] = defaultdict(PrivacyLoss)
    for check in job.checks:
        for charge in check.charges(day, payers):
            if charge.payer == payer:
                losses[check.every] += charge.loss
    return losses


def _nights(account: Account, losses: dict[str, PrivacyLoss], first: date) -> int | None:
    budget, spent = account.budget, account.most_spent
    if set(losses) <= {"day"}:
        return budget.times_affordable(spent, losses.get("day", PrivacyLoss()))
    for night in range(_LONGEST_FORECAST):
        due = sum(
            (loss for every, loss in losses.items() if is_due(every, first + timedelta(night))), PrivacyLoss()
        )
        if budget.times_affordable(spent, due) == 0:
            return night
        spent += due
    return _LONGEST_FORECAST


def _partitioned_nights(account: Account, first_night: dict[str, PrivacyLoss]) -> int | None:
    """Each night moves the charges on by a day, so a date meets each of them once, the latest first."""
    dates = {date.fromisoformat(part): cost for part, cost in first_night.items()}
    if not dates:
        return None
    spent = defaultdict(PrivacyLoss, {date.fromisoformat(part): cost for part, cost in account.spent.items()})
    for night in range((max(dates) - min(dates)).days + 1):
        for day, cost in dates.items():
            moved = day + timedelta(night)
            if account.budget.times_affordable(spent[moved], cost) == 0:
                return night
            spent[moved] += cost
    return None
