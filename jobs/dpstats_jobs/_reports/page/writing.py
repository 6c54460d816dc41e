"""A job's HTML page: one file, with no script and nothing to fetch."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import jinja2

from dpstats._explanation import Explanation
from dpstats_jobs._config.dates import today
from dpstats_jobs._config.plurals import counted
from dpstats_jobs._config.schedule import is_due
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.rebasing import can_rebase
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reports.page.alarms import Alarm
from dpstats_jobs._reports.page.bounds_chart import bounds_chart
from dpstats_jobs._reports.page.calendar import STATES, calendar_of
from dpstats_jobs._reports.page.detection import detection_table
from dpstats_jobs._reports.page.digest import Digest, shown_state
from dpstats_jobs._reports.page.skips import skipped_nights
from dpstats_jobs._reports.page.statements import statements
from dpstats_jobs._reports.wording import STOP_REASONS, rounded_up, typed_ack, typed_explain

_YEAR = timedelta(366)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        rounded_up=rounded_up,
        shown_state=shown_state,
        detection_table=detection_table,
        picture=lambda decision: Explanation.from_dict(decision.result).picture(),
    )
    return environment.get_template("page.html", globals={"counted": counted})


def write_page(
    job: Job, ledger: Ledger, first: date = date.min, last: date = date.max, whole: bool = False
) -> Path:
    """Write the page and return its path. A page for a period has its own name, and today's budgets.

    Unless it is `whole`, it leaves out decisions of more than a year ago, so that those do not slow a night.
    """
    ends = [(word, day) for word, day in (("from", first), ("to", last)) if date.min < day < date.max]
    period = " ".join(f"{word} {day}" for word, day in ends)
    if not whole:
        first = max(first, min(history.last_date(ledger, job.name) or today(), today()) - _YEAR)
    digest = Digest(history.releases_of(ledger, job.name, first, last))
    stops, skips = history.stopped_nights(ledger, job.name, first, last), skipped_nights(job, first, last)
    current = [check.name for check in job.checks]
    names = list(dict.fromkeys([*current, *digest.answers]))  # Retired checks come last.
    due = [day for one in job.checks for day in skips.get(one.name, ()) if is_due(one.every, day)]
    tonight = max([digest.tonight, *due])
    latest = {
        name: digest.latest[name]
        for name in names
        if name in digest.latest and digest.latest[name].date == tonight
    }
    skipped = {name: days[tonight] for name, days in skips.items() if tonight in days and name not in latest}
    reasons = {name: one.reason for name, one in skipped.items()}
    reasons |= {name: one.summary for name, one in latest.items() if not one.tested}
    untested = {
        one.name: reasons[one.name]
        for one in job.checks
        if one.name in reasons and is_due(one.every, tonight)
    }
    calendars = [
        calendar_of(name, digest.answers.get(name, {}), skips.get(name, {}), stops if name in current else {})
        for name in names
    ]
    incidents = {one.key: one for one in job.incidents(ledger) if one.first_date <= last}
    unclosed = [one for one in incidents.values() if one.is_open]
    raised = ledger.releases(one.key for one in unclosed)  # They may be from before the period.
    beside = {key: digest.explanation_of(alarm) for key, alarm in raised.items()}
    text = _template().render(
        job=job.name,
        written=today(),
        period=period,
        since=first if not whole and history.has_decisions_before(ledger, job.name, first) else None,
        last_stop=_last_stop(stops, tonight),
        watches=job.has_rounds,
        incidents=[
            (
                Alarm(raised[one.key], one),
                beside[one.key],
                typed_explain(job, raised[one.key]),
                typed_ack(job.file.name, one, unclosed),
                can_rebase(job, one),
            )
            for one in unclosed
        ],
        explanations=[one for one in digest.explanations[::-1] if one not in beside.values()],
        latest=list(latest.values()),
        skipped=skipped,
        untested=untested,
        tonight=tonight,
        false_alarms=min(sum(decision.alpha for decision in latest.values()), 1),
        calendars=[one for one in calendars if one.recent or one.earlier],
        states=STATES,
        alarms=[Alarm(decision, incidents.get(decision.key)) for decision in reversed(digest.alarms)],
        audits=[bounds_chart(name, digest.audits[name]) for name in names if name in digest.audits],
        ad_hoc=digest.ad_hoc[::-1],
        budgets=statements(job, ledger, digest),
        tested=_last_tested(digest, names),
    )
    return write_whole(job.folder / f"{'-'.join(['report', *period.split()])}.html", text)


def _last_stop(stops: Mapping[date, str], tonight: date) -> str | None:
    """Why a run stopped, unless a later one has decided something. A mistyped year is no lasting news."""
    stopped = max((day for day in stops if tonight <= day <= today() + timedelta(1)), default=None)
    return None if stopped is None else f"{stopped}: {STOP_REASONS[stops[stopped]]}"


def _last_tested(digest: Digest, names: Sequence[str]) -> list[Decision]:
    ad_hoc = {decision.name: decision for decision in digest.ad_hoc if decision.audit is None}
    return [*(digest.last_tested[name] for name in names if name in digest.last_tested), *ad_hoc.values()]
