"""A budget's spending over time, as paths in an SVG box of 100 by 100."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from dpstats_jobs._budgets.balances import Balance
from dpstats_jobs._config.dates import today
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.periods import Period
from dpstats_jobs._ledger.totals import LoggedCharge


@dataclass(frozen=True)
class Chart:
    title: str
    spent: str  # The outline of the area under the running total.
    limit: str
    limit_at: float
    first: date
    last: date


def chart_of(log: Sequence[LoggedCharge], balance: Balance, until: date) -> Chart | None:
    """In the currency that adds up, as the bar is. It ends on `until`, or today if the budget renews."""
    if not log:
        return None
    budget = balance.account.budget
    currency = "rho" if budget.accounting == "zcdp" else "epsilon"
    limit = budget.remaining(PrivacyLoss())[currency]
    steps = _running_totals(log, currency, by_clock=balance.renews is not None)
    if (period := balance.account.period) is not None:
        renewals = (Period.containing(str(day), period.renews).next.start for day in steps)
        zeros = {min(day, period.start): 0.0 for day in renewals}
        steps = dict(sorted((zeros | steps).items()))
        until = today()
    first, last, top = min(steps), max(steps), max(limit, *steps.values()) or 1.0
    last = max(last, until)
    days = (last - first).days + 1
    corners = "".join(
        f"H{100 * (day - first).days / days:.2f}V{100 - 100 * total / top:.2f}"
        for day, total in steps.items()
    )
    whose = " on the most used date" if budget.partitioned else ""
    title = f"Spent{whose}, by the {'day of the charge' if balance.renews else 'date of the run'}"
    return Chart(
        title,
        f"M0 100{corners}H100V100",
        in_words({currency: limit}),
        round(100 - 100 * limit / top, 2),
        first,
        last,
    )


def _running_totals(log: Sequence[LoggedCharge], currency: str, by_clock: bool) -> dict[date, float]:
    """The loss of the record that has lost most in its period, after each day with a charge.

    Periods follow the ledger's clock. Without them the runs' dates say more, since they spread a backfill.
    """
    dated = [(date.fromisoformat(one.at[:10]) if by_clock else one.date, one) for one in log]
    totals: dict[tuple[str | None, str], float] = defaultdict(float)
    largest: dict[str | None, float] = defaultdict(float)
    steps = {}
    for day, charge in sorted(dated, key=lambda pair: pair[0]):
        totals[charge.period, charge.part] += float(getattr(charge.loss, currency))
        steps[day] = largest[charge.period] = max(largest[charge.period], totals[charge.period, charge.part])
    return steps
