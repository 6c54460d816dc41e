"""A job's HTML page: one file, with no script and nothing to fetch."""

from datetime import date, timedelta
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2

from dpstats_jobs._budgets.balances import balances
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.ledger import Ledger, Release
from dpstats_jobs._reports.calendar import STATES, calendars
from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reports.wording import STOP_REASONS, rounded_up
from dpstats_jobs._settings.dates import today


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["rounded_up"] = rounded_up
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))


def write_page(job: Job, ledger: Ledger, first: date = date.min, last: date = date.max) -> Path:
    """Write the page and return its path. A page for a period has its own name, and today's budgets."""
    ends = [(word, day) for word, day in (("from", first), ("to", last)) if date.min < day < date.max]
    period = " ".join(f"{word} {day}" for word, day in ends)
    decisions = history.decisions(ledger, job.name, first, last)
    stops = history.stopped_nights(ledger, job.name, first, last)
    names = [check.name for check in job.checks]
    latest = _latest(ledger, decisions, names)
    due = [day for day in stops if day <= today() + timedelta(1)]  # A mistyped year is no lasting news.
    stopped = max((day for day in due if not latest or day >= latest[0].date), default=None)
    rejected = sum(release.reject for release in latest)
    text = _template().render(
        job=job.name,
        period=period,
        last_stop=stopped and f"{stopped}: {STOP_REASONS[stops[stopped]]}",
        latest=latest,
        headline=f"{rejected} of {len(latest)} check{'' if len(latest) == 1 else 's'} rejected",
        false_alarms=_false_alarms(latest),
        calendars=calendars(names, decisions, stops),
        states=STATES,
        balances=balances(job, ledger),
        public=dict.fromkeys(item for release in latest for item in release.document["treated_as_public"]),
    )
    return write_whole(job.folder / f"{'-'.join(['report', *period.split()])}.html", text)


def _latest(ledger: Ledger, decisions: list[history.StoredDecision], names: list[str]) -> list[Release]:
    """Each check's last decision on the last date, in the job file's order."""
    keys = {one.check: one.key for one in decisions if one.date == decisions[-1].date}
    stored = ledger.releases(keys.values())
    return [stored[keys[name]] for name in dict.fromkeys([*names, *keys]) if name in keys]


def _false_alarms(latest: list[Release]) -> str:
    alpha = min(sum(release.document["alpha"] for release in latest), 1)
    return (
        f"Where nothing is there, the chance of any false alarm in one night is at most {100 * alpha:.3g}%."
    )
