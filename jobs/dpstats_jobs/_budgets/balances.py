"""Where each budget stands, what a night costs it, and how long it will last."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from dpstats_jobs._budgets.forecasts import NightlyCosts
from dpstats_jobs._budgets.payers import payers_of, pooled
from dpstats_jobs._budgets.watches import round_terms
from dpstats_jobs._config.dates import today
from dpstats_jobs._config.plurals import counted
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Account, Payer
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.rounds import RoundTerms, is_open

_OF_A_JOIN = "job", "dataset", "reason", "joined_by", "joined_at"


@dataclass(frozen=True)
class WatchBalance:
    epsilon: float  # The price of one alarm.
    is_open: bool  # A round is paid for, and has yet to raise its alarm.
    alarms_left: int  # That one included.

    def __str__(self) -> str:
        if not self.alarms_left:
            return f"A round of the watch costs ε = {self.epsilon:g}, which is more than is left."
        alarms = counted(self.alarms_left, "more alarm")
        paid = ", of which the first is paid for" if self.is_open else ""
        return f"Quiet nights of the watch are free. At ε = {self.epsilon:g} each, it buys {alarms}{paid}."


@dataclass(frozen=True)
class Balance:
    """Amounts are those of the current period. Under a partitioned budget, they are those of the date whose
    data has lost most.
    """

    dataset: str
    account: Account
    per_night: PrivacyLoss
    nights_left: int | None  # What the rest pays for, without renewal. None: it never runs out.
    # The first date that it cannot pay for, in this period, if the job runs every night.
    runs_out: date | None
    shared_with: tuple[str, ...]
    low: bool
    watch: WatchBalance | None
    payer: Payer
    nights_a_period: int | None  # What the next period's budget pays for, if that is not all of its nights.
    advice: str  # On its accounting, or empty.
    daily: bool  # Every night costs the same.

    @property
    def budget_name(self) -> str | None:
        return self.account.budget.name

    @property
    def datasets(self) -> tuple[str, ...]:
        """Those of this job that draw on it."""
        return self.payer.datasets

    @property
    def title(self) -> str:
        return self.budget_name or self.dataset

    @property
    def covers(self) -> list[str]:
        """The datasets that draw on it: this job's, and those that the ledger knows of other jobs."""
        others = [f"{dataset} (job {job})" for job, dataset in self.account.readers if job != self.payer.job]
        return [*self.datasets, *others]

    @property
    def renews(self) -> str | None:
        return self.account.budget.renews

    @property
    def period(self) -> str | None:
        return None if self.account.period is None else str(self.account.period)

    @property
    def renews_on(self) -> date | None:
        return None if self.account.period is None else self.account.period.next.start

    @property
    def spent_ever(self) -> dict[str, float]:
        return self.account.budget.express(self.account.largest(self.account.spent_ever))

    @property
    def largest_check(self) -> float:
        return self.account.budget.largest_check(self.account.most_spent)

    @property
    def purchases(self) -> str:
        """The ways to spend the rest, each on its own."""
        ways = [f"one check of ε = {self.largest_check:g}"] if self.largest_check else []
        if self.nights_left:
            ways.append(f"{counted(self.nights_left, 'night')} of this job")
        if self.watch is not None and self.watch.alarms_left:
            ways.append(counted(self.watch.alarms_left, "alarm"))
        return ", or ".join(ways) or "nothing"

    @property
    def buys(self) -> str:
        return f"What is left buys {self.purchases}. {self.advice}".strip()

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
        spent, limit = _amount(self.spent), in_words(budget.to_dict())
        if self.period is None:
            return f"Spent {spent} of {limit}, for each {self.protects}{each}."
        return (
            f"Spent {spent} of {limit} in {self.period}, for each {self.protects}{each}. "
            f"Over all periods: {_amount(self.spent_ever)}."
        )

    @property
    def forecast(self) -> str:
        unused = self.watch is not None and self.per_night == PrivacyLoss()
        words = [] if unused else [self._nightly_forecast]
        if self.watch is not None:
            words.append(str(self.watch))
        if self.renews_on is not None:
            words.append(
                f"It renews on {self.renews_on}{', which ends any open round' if self.watch else ''}."
            )
        if self.nights_a_period is not None:
            words.append(f"A whole period's budget lasts only {counted(self.nights_a_period, 'night')}.")
        return " ".join(words)

    @property
    def _nightly_forecast(self) -> str:
        if self.per_night == PrivacyLoss():
            return "No check of this job uses it."
        price = in_words(self.account.budget.price(self.per_night))
        if self.nights_left is None:
            return f"The checks cost each date's data {price} in all, so it never runs out."
        if self.account.budget.partitioned:
            price += ", spread over the dates that it reads"
        if not self.daily:
            price += " when all its checks are due"
        if self.nights_left == 0:
            return f"A night costs {price}, which is more than is left."
        if self.renews_on is not None and self.runs_out is None:
            return f"A night costs {price}. It lasts for the rest of {self.period}."
        nights = counted(self.nights_left, "more night")
        end = f", and runs out on {self.runs_out}" if self.runs_out else ""
        return f"A night costs {price}. It lasts {nights}{end}."

    def to_dict(self) -> dict[str, Any]:
        budget = self.account.budget
        return {
            "name": self.dataset,
            "budget_name": self.budget_name,
            "renews": self.renews,
            "period": self.period,
            "renews_on": self.renews_on and self.renews_on.isoformat(),
            "accounting": budget.accounting,
            "partitioned": budget.partitioned,
            "unit": self.account.unit,
            "watch": self.watch and vars(self.watch),
            "shared_with": list(self.shared_with),
            "budget": budget.to_dict(),
            "spent": self.spent,
            "spent_ever": self.spent_ever,
            "held": budget.price(self.account.held),
            "remaining": self.remaining,
            "largest_check": self.largest_check,
            "buys": self.buys,
            "per_night": budget.price(self.per_night),
            "nights_left": self.nights_left,
            "runs_out": self.runs_out and self.runs_out.isoformat(),
            "grants": [
                {**vars(grant), "epsilon": float(grant.epsilon), "delta": float(grant.delta)}
                for grant in self.account.grants
            ],
            "joins": [
                {key: getattr(one, key) for key in _OF_A_JOIN} | {"spent": one.former.price(one.spent)}
                for one in self.account.joins
            ],
        }


def _amount(spent: dict[str, float]) -> str:
    return f"ε = {spent['epsilon']:.6g} (ρ = {spent['rho']:.6g})" if "rho" in spent else in_words(spent)


def balances(job: Job, ledger: Ledger) -> list[Balance]:
    """One for each private dataset. The forecast starts after the job's last decided date, or else today."""
    payers, last = pooled(payers_of(job), ledger), history.last_date(ledger, job.name)
    first = last + timedelta(1) if last else today()
    start = max(first, today() - timedelta(1))  # A job that has paused goes on from now.
    costs = NightlyCosts(job, payers, first, start)
    rounds = {payer: terms for terms in round_terms(job, payers).values() for payer in terms.payers}
    accounts = {payer: ledger.account(payer) for payer in dict.fromkeys(payers.values())}
    found = []
    for name, payer in payers.items():
        account, terms = accounts[payer], rounds.get(payer)
        if payer.budget.name is not None:
            account = replace(account, unit=job.datasets[name].unit)
        nights = costs.nights(payer, account.budget, account.spent)
        end = None if nights is None or nights > (date.max - start).days else start + timedelta(nights)
        low = nights is not None and nights < job.notify.low_budget_nights
        if nights and end is not None and account.period is not None and end >= account.period.next.start:
            end, low = None, False
        watch = None if terms is None else _watch_balance(ledger, account, terms)
        low = low or (watch is not None and watch.alarms_left <= 1 and account.most_spent != PrivacyLoss())
        others = tuple(other for other in payers if other != name and payers[other] == payer)
        short, advice = _nights_a_period(costs, payer, account), _advice(job, costs, payer, account, terms)
        cost, daily = costs.dearest(payer), costs.is_daily(payer)
        found.append(
            Balance(name, account, cost, nights, end, others, low, watch, payer, short, advice, daily)
        )
    return found


def _nights_a_period(costs: NightlyCosts, payer: Payer, account: Account) -> int | None:
    if account.period is None:
        return None
    coming, nights = account.period.next, costs.nights(payer, account.next_budget, {})
    return nights if nights is not None and nights < (coming.next.start - coming.start).days else None


def _advice(job: Job, costs: NightlyCosts, payer: Payer, account: Account, terms: RoundTerms | None) -> str:
    """zCDP gains on many small charges, and loses on a few large ones."""
    budget = account.budget
    if budget.accounting != "zcdp" or any(one.loss.rho and not one.loss.epsilon for one in job.checks):
        return ""
    both = budget, replace(budget, accounting="sum")
    counts = {"night": [costs.nights(payer, one, {}) for one in both]}
    if terms is not None:
        counts["alarm"] = [one.times_affordable(PrivacyLoss(), terms.loss) for one in both]
    for noun, (own, summed) in counts.items():
        if own is not None and summed is not None and summed > own:
            return (
                f"The whole budget buys {counted(own, noun)}, and under sum accounting would buy {summed:,}."
            )
    return ""


def _watch_balance(ledger: Ledger, account: Account, terms: RoundTerms) -> WatchBalance:
    paid = is_open(ledger, terms)
    affordable = account.budget.times_affordable(account.most_spent, terms.loss) or 0
    return WatchBalance(float(terms.epsilon), paid, affordable + int(paid))
