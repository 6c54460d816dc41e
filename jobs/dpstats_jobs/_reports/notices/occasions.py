"""What is worth a notice. An error's own text never is: it may quote the data."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date

from dpstats_jobs._budgets.balances import balances
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.notices.notifier import Notifier
from dpstats_jobs._reports.notices.services import RESOLVED
from dpstats_jobs._reports.wording import STOP_REASONS, typed_ack, typed_explain
from dpstats_jobs.errors import JobFileError, LedgerError

_OF_AN_ALARM = "name", "reject", "revision", "summary", "finding"


def after_night(
    notifier: Notifier, job: Job, ledger: Ledger | None, day: date, status: str, decisions: Sequence[Decision]
) -> None:
    if rejected := [decision for decision in decisions if decision.reject]:
        commands = _typed_acks(job, ledger)
        checks = [
            {key: one.document()[key] for key in _OF_AN_ALARM} | {"ack": commands.get(one.key)}
            for one in rejected
        ]
        text = " ".join(
            f"Check {one['name']} rejected. {one['summary']}"
            + (f" To see how: {explain}" if (explain := typed_explain(job, decision)) else "")
            + (f" To acknowledge it: {one['ack']}" if one["ack"] else "")
            for one, decision in zip(checks, rejected, strict=True)
        )
        notifier.send(ledger, "reject", day, [one.key for one in rejected], text, checks=checks)
    if changes := list(dict.fromkeys(text for one in decisions for text in one.schema_changes)):
        # A change stays within a window for many nights, and is told once a month at most.
        notifier.send(
            ledger, "schema", day, changes, " ".join(changes), once_for=f"{day:%Y-%m}", changes=changes
        )
    if status in ("missing", "failed"):
        notifier.send(ledger, status, day, status, STOP_REASONS[status])
    elif status == "exhausted" and not notifier.wants("budget_low"):
        notifier.send(ledger, "failed", day, status, STOP_REASONS[status])


def _typed_acks(job: Job, ledger: Ledger | None) -> dict[str, str]:
    """By the key of each alarm whose incident is open."""
    with suppress(LedgerError, JobFileError):
        unclosed = [one for one in job.incidents(ledger) if one.is_open] if ledger and job.has_rounds else []
        return {one.key: typed_ack(job.file.name, one, unclosed) for one in unclosed}
    return {}


def after_ack(notifier: Notifier, job: Job, ledger: Ledger, closed: Sequence[Incident]) -> None:
    """A night's alarms share one alert, which is resolved with the last of their incidents."""
    unclosed = {one.key for one in job.incidents(ledger) if one.is_open}
    for incident in closed:
        day = incident.first_date
        alarms = [one for one in history.releases_of(ledger, job.name, day, day) if one.reject]
        revisions = [one.revision for one in alarms if one.key == incident.key]
        own = [one for one in alarms if one.revision in revisions]
        keys = [one.key for check in job.checks for one in own if one.name == check.name]  # As in the alert.
        if keys and unclosed.isdisjoint(keys):
            alert = notifier.identity("reject", str(day), keys)
            notifier.send(ledger, RESOLVED, day, keys, "The incident was acknowledged.", resolves=alert)


def of_explanation(notifier: Notifier, ledger: Ledger, decision: Decision) -> None:
    text = f"Check {decision.name}: {decision.summary}"
    details = {"check": decision.name, "explanation": decision.result}
    notifier.send(ledger, "explained", decision.date, decision.key, text, "", **details)


def of_untested(notifier: Notifier, ledger: Ledger, decisions: Sequence[Decision]) -> None:
    """One notice for all the dates of a run."""
    if not decisions:
        return
    checks = [{key: one.document()[key] for key in ("name", "date", "state", "summary")} for one in decisions]
    latest, nights = {one.name: one for one in decisions}, Counter(one.name for one in decisions)
    often = {
        name: f" on {count:,} dates, the last {latest[name].date}"
        for name, count in nights.items()
        if count > 1
    }
    text = " ".join(
        f"Check {name} tested nothing{often.get(name, '')}. {one.summary}" for name, one in latest.items()
    )
    notifier.send(ledger, "untested", decisions[-1].date, checks, text, checks=checks)


def after_run(
    notifier: Notifier, job: Job, ledger: Ledger, day: date, exhausted: bool, tell: Callable[[str], None]
) -> None:
    """Budgets are reported once, as they stand after the last date of a backfill."""
    low = [balance for balance in balances(job, ledger) if balance.low]
    lines = [f"The budget of {balance.title} is low. {balance.forecast}" for balance in low]
    if not exhausted:
        for line in lines:
            tell(line)
    if low or exhausted:
        shown = ("name", "spent", "remaining", "nights_left", "runs_out")
        datasets = [{key: balance.to_dict()[key] for key in shown} for balance in low]
        text = " ".join([STOP_REASONS["exhausted"], *lines] if exhausted else lines)
        notifier.send(ledger, "budget_low", day, text, text, datasets=datasets, exhausted=exhausted)
