"""A budget's charges as a list, with each check's runs of equal charges folded into one line."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import date

from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss, in_words
from dpstats_jobs._ledger.schema import UNFINISHED
from dpstats_jobs._ledger.totals import LoggedCharge


@dataclass(frozen=True)
class ChargeRun:
    charged_on: str
    dates: str
    what: str
    amount: str


def charge_runs(
    log: Sequence[LoggedCharge], budget: Budget, job: str, ad_hoc: Container[tuple[str, str, date]]
) -> list[ChargeRun]:
    """Newest first. `ad_hoc` has the job, check and date of such decisions. Rounds are never folded."""
    runs: list[tuple[str, list[LoggedCharge]]] = []
    growing: dict[tuple[str, str | None], list[LoggedCharge]] = {}
    for charge in log:
        what = _what(charge, job, (charge.job, charge.check, charge.date) in ad_hoc)
        run = growing.get((what, charge.period))
        if run is None or not charge.check or run[0].loss != charge.loss:
            run = growing[what, charge.period] = []
            runs.append((what, run))
        run.append(charge)
    runs.sort(key=lambda pair: pair[1][-1].at)
    return [
        ChargeRun(
            _span([one.at[:10] for one in run]),
            _span([one.date for one in run]),
            what,
            _amount(run[0].loss, budget) + (f", {len(run):,} times" if len(run) > 1 else ""),
        )
        for what, run in reversed(runs)
    ]


def _what(charge: LoggedCharge, job: str, ad_hoc: bool) -> str:
    words = charge.check or "a round of the watch"
    if ad_hoc:
        words += " (ad hoc)"
    if charge.job != job:
        words += f" of job {charge.job}"
    return f"{words}, held by an unfinished run" if charge.state in UNFINISHED else words


def _amount(loss: PrivacyLoss, budget: Budget) -> str:
    return "covered by a check on other records" if loss == PrivacyLoss() else in_words(budget.price(loss))


def _span(days: Sequence[date] | Sequence[str]) -> str:
    first, last = min(days), max(days)
    return str(first) if first == last else f"{first} to {last}"
