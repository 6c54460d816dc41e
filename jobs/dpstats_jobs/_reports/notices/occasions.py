"""What is worth a notice. An error's own text never is: it may quote the data."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

from dpstats_jobs._budgets.balances import balances
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.ledger import Ledger, Release
from dpstats_jobs._reports.notices.notifier import Notifier
from dpstats_jobs._reports.wording import STOP_REASONS


def after_night(
    notifier: Notifier, ledger: Ledger | None, day: date, status: str, releases: Sequence[Release]
) -> None:
    if rejected := [release for release in releases if release.reject]:
        text = " ".join(f"Check {one.check} rejected. {one.summary}" for one in rejected)
        checks = list(map(_alarm, rejected))
        notifier.send(ledger, "reject", day, [one.key for one in rejected], text, checks=checks)
    if changes := list(
        dict.fromkeys(text for one in releases for text in one.document.get("schema_changes", ()))
    ):
        # A change stays within a window for many nights, and is told once a month at most.
        notifier.send(
            ledger, "schema", day, changes, " ".join(changes), once_for=f"{day:%Y-%m}", changes=changes
        )
    if status in ("missing", "failed"):
        notifier.send(ledger, status, day, status, STOP_REASONS[status])
    elif status == "exhausted" and not notifier.wants("budget_low"):
        notifier.send(ledger, "failed", day, status, STOP_REASONS[status])


def _alarm(release: Release) -> dict[str, Any]:
    finding = release.document["finding"]
    return {
        "name": release.check,
        "reject": True,
        "revision": release.revision or None,
        "summary": release.summary,
        "finding": finding if isinstance(finding, dict) else None,
    }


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
