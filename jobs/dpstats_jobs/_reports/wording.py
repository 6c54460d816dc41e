"""Words that pages and notices share."""

import re
import shlex
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident

STOP_REASONS = {
    "missing": "The data had not arrived. Nothing was charged.",
    "failed": "The run failed. Its log says why.",
    "exhausted": "The budget could not pay for the run. Nothing was charged.",
}


_CALLS_EVERYONE = re.compile(r"@(?=all|channel|everyone|here)", re.IGNORECASE)


def without_mentions(text: str) -> str:
    return _CALLS_EVERYONE.sub("@\N{WORD JOINER}", text)


def rounded_up(loss: float) -> str:
    """A privacy loss in six digits, never understated."""
    return f"{float(Context(6, ROUND_CEILING).create_decimal(repr(loss))):g}"


def printable(text: str) -> str:
    """With control characters and the like spelled out, since a column's name may hold any."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def percent(share: float) -> str:
    """In two digits, and never with an exponent."""
    return f"{share:,.0%}" if share >= 0.0995 else f"{100 * share:.2g}%" if share >= 1e-6 else "0%"


def what_it_concerns(incident: Incident) -> str:
    if incident.mutes == "check":
        return "the whole check"
    if incident.mutes == "rule":
        return f"rule {incident.column_name}"
    return "the number of records" if incident.column_name is None else f"column {incident.column_name}"


def muted_in_words(muting: Sequence[Incident], wholly: bool) -> str:
    sentences = ["Not tested."] if wholly else []
    for one in muting:
        until = "until it is acknowledged" if one.last_date is None else f"through {one.last_date}"
        until = "until the baseline has caught up" if one.rebased else until
        sentences.append(f"The alarm of {one.first_date} mutes {what_it_concerns(one)}, {until}.")
    return " ".join(sentences)


def typed_ack(job_file: str, incident: Incident, unclosed: Sequence[Incident]) -> str:
    """For a POSIX shell in the job file's folder. It closes this incident alone."""
    names, flags = [job_file, incident.check_name], ["--since", str(incident.first_date)]
    night = incident.check_name, incident.first_date
    if sum((one.check_name, one.first_date) == night for one in unclosed) > 1:  # A revision raised another.
        flags.append(f"--column={incident.column_name or ''}")
    return _command("ack", names, flags)


def typed_explain(job: Job, alarm: Decision) -> str | None:
    """For a watched check's alarm that named a column, at two fifths of an alarm's price."""
    check = next((one for one in job.checks if one.name == alarm.name), None)
    if not (check and check.asking.price and alarm.finding and alarm.finding.column is not None):
        return None
    if alarm.test == "rules" and not check.sides[0].dataset.dated:
        return None
    names, flags = (
        [job.file.name, alarm.name],
        ["--date", str(alarm.date), "--epsilon", f"{float(check.asking.price) * 0.4:.2g}"],
    )
    return _command("explain", names, flags)


def _command(verb: str, names: list[str], flags: list[str]) -> str:
    looks_like_flag = any(name.startswith("-") for name in names)
    return shlex.join(["dpstats", verb, *([*flags, "--", *names] if looks_like_flag else [*names, *flags])])
