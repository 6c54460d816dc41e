"""Where each budget stands, what a night costs it, and how long it will last."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from dpstats_jobs._budgets.payers import payers_of, pooled
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Account, Payer
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._settings.dates import today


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
    def summary(self) -> str:
        budget = self.account.budget
        each = " for the most used date; each date has its own budget" if budget.partitioned else ""
        spent = in_words(
            {"epsilon": self.spent["epsilon"], "delta": 0} if "rho" in self.spent else self.spent
        )
        rho = f" (ρ = {self.spent['rho']:.6g})" if "rho" in self.spent else ""
        return f"Spent {spent}{rho} of {in_words(budget.to_dict())}{each}."

    @property
    def forecast(self) -> str:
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
    found = []
    for name, payer in payers.items():
        account, parts = ledger.account(payer), nightly[payer]
        per_night = sum(parts.values(), PrivacyLoss())
        if account.budget.partitioned:
            nights = _partitioned_nights(account, parts)
        else:
            nights = account.budget.times_affordable(account.most_spent, per_night)
        start = max(first, today() - timedelta(1))  # A job that has paused goes on from now.
        end = None if nights is None or nights > (date.max - start).days else start + timedelta(nights)
        others = tuple(other for other in payers if other != name and payers[other] == payer)
        low = nights is not None and nights < job.notify.low_budget_nights
        found.append(Balance(name, account, per_night, nights, end, others, low))
    return found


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
