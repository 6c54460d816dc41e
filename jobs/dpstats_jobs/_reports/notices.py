"""What is worth a notice. An error's own text never is: it may quote the data."""

from collections.abc import Callable, Sequence
from datetime import date

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.ledger import Ledger, Release
from dpstats_jobs._reports.webhook import Webhook
from dpstats_jobs._reports.wording import SETBACKS
from dpstats_jobs._suite.budgets import standings


def after_night(
    webhook: Webhook, ledger: Ledger | None, day: date, status: str, releases: Sequence[Release]
) -> None:
    if rejected := [release for release in releases if release.reject]:
        text = " ".join(f"Check {one.check} rejected. {one.document['finding']}" for one in rejected)
        checks = [{"name": one.check, "reject": True, "revision": one.revision or None} for one in rejected]
        webhook.send(ledger, "reject", day, [one.key for one in rejected], text, checks=checks)
    if status in ("missing", "failed"):
        webhook.send(ledger, status, day, status, SETBACKS[status])
    elif status == "exhausted" and not webhook.wants("budget_low"):
        webhook.send(ledger, "failed", day, status, SETBACKS[status])


def after_run(
    webhook: Webhook, job: Job, ledger: Ledger, day: date, exhausted: bool, tell: Callable[[str], None]
) -> None:
    """Budgets are reported once, as they stand after the last date of a backfill."""
    low = [standing for standing in standings(job, ledger) if standing.low]
    lines = [f"The budget of {standing.dataset} is low. {standing.forecast}" for standing in low]
    if not exhausted:
        for line in lines:
            tell(line)
    if low or exhausted:
        shown = ("name", "spent", "remaining", "nights_left", "runs_out")
        datasets = [{key: standing.to_dict()[key] for key in shown} for standing in low]
        text = " ".join([SETBACKS["exhausted"]] * exhausted + lines)
        webhook.send(ledger, "budget_low", day, text, text, datasets=datasets, exhausted=exhausted)
