"""`dpstats ack`: say what a watched check's alarm was, and which dates it concerned."""

import warnings
from dataclasses import replace
from datetime import date

import click

from dpstats._data.names import fold
from dpstats._suggestions import suggest
from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import JOB, REASON, Arguments, Flag, command
from dpstats_jobs._config.dates import LONGEST_REACH_DAYS, parse_date, today
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._jobfile.rebasing import can_rebase, is_fixed_rule
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.incidents import Incident, acknowledge
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs._reports.notices.notifier import Notifier
from dpstats_jobs._reports.notices.occasions import after_ack
from dpstats_jobs._reports.overview import write_overview
from dpstats_jobs._reports.wording import what_it_concerns
from dpstats_jobs.errors import JobFileError

_HISTORY_DAYS = 91  # An anomaly that is older is not taken to have lasted until now.


@command(
    JOB,
    click.Argument(["check"], metavar="CHECK", help="the name of the check that raised the alarm"),
    REASON,
    Flag("--expected", is_flag=True, help="the change was real and may recur, as a storm or a holiday does"),
    Flag("--rebase", is_flag=True, help="the change is meant to stay, so make it the new baseline"),
    Flag("--column", metavar="NAME", help="close only the incident of this column or rule"),
    Flag(
        "--since",
        metavar="DATE",
        help="close only the incident whose alarm was on this date, or correct how it was closed",
    ),
    Flag("--from", "first", metavar="DATE", help="the first date with bad data, if it was before the alarm"),
    Flag("--through", metavar="DATE", help="the last date with bad data (default: the job's last run)"),
    epilog="Without --expected or --rebase, the alarm counts as a fault, and its dates leave the baseline. "
    "Without --column or --since, every open incident of the check is closed.",
)
def ack_command(arguments: Arguments) -> int:
    job = load_job(arguments.job)
    if arguments.rebase and arguments.expected:
        raise OptionError("A change either stays (--rebase) or passes (--expected). Choose one.")
    with Ledger(job.ledger, create=False) as ledger:
        require_known_releases(job, ledger)
        chosen = _chosen(job, job.incidents(ledger), arguments)
        if arguments.rebase and not all(can_rebase(job, one) for one in chosen):
            raise OptionError(
                f"Check {arguments.check!r} does not compare with earlier dates, so it has no baseline to "
                "move. If the change is meant to stay, replace its reference or edit the check, and then "
                "acknowledge without --rebase."
            )
        with ledger.database.lock(job.lock_name(today())):
            jobs = {job.name, *(one.job for one in chosen)}
            last_run = max(filter(None, (history.last_date(ledger, name) for name in jobs)))
            closed = [_closed(one, last_run, arguments) for one in chosen]
            acknowledge(ledger, closed)
        for one in closed:
            print(_outcome(one, is_fixed_rule(job, one)), flush=True)
        write_overview(job, ledger)
        try:
            after_ack(Notifier(job), job, ledger, closed)
        except JobFileError as error:  # The person on call may lack the job's secrets.
            warnings.warn(
                f"The incident is closed, but its alert was not resolved in your pager. {error}", stacklevel=1
            )
    return 0


def _chosen(job: Job, incidents: list[Incident], arguments: Arguments) -> list[Incident]:
    name, unclosed = arguments.check, [one for one in incidents if one.is_open]
    known = dict.fromkeys([*(check.name for check in job.checks), *(one.check_name for one in incidents)])
    if name not in known:
        raise OptionError(f"The job has no check {name!r}. {suggest(name, known)}")
    named = [one for one in incidents if one.check_name == name]
    if arguments.column is not None:
        named = [one for one in named if fold(one.column_name or "") == fold(arguments.column)]
    if arguments.since is not None:
        named = [one for one in named if one.first_date == parse_date(arguments.since)]
    if chosen := [one for one in named if one.is_open] or (named if arguments.since else []):
        return chosen
    listed = "; ".join(
        f"{one.check_name} since {one.first_date} ({what_it_concerns(one)})" for one in unclosed
    )
    hint = f" To correct the last acknowledgement, pass --since {named[-1].first_date}." if named else ""
    which = " with that --column or --since" if arguments.column or arguments.since else ""
    raise OptionError(f"Check {name!r} has no open incident{which}. Open now: {listed or 'none'}.{hint}")


def _closed(incident: Incident, last_run: date, arguments: Arguments) -> Incident:
    is_forgotten = not incident.is_muting and (last_run - incident.first_date).days > _HISTORY_DAYS
    through = parse_date(
        arguments.through or incident.last_date or (incident.first_date if is_forgotten else last_run)
    )
    first = parse_date(arguments.first or incident.first_bad_date)
    if through < incident.first_date:
        raise OptionError(
            f"--through {through} is before the alarm of {incident.first_date}. Give a later date."
        )
    if through > max(last_run, today()):
        raise OptionError(
            f"{through} has not come yet. Give --through a date up to {max(last_run, today())}."
        )
    if arguments.first and not 0 <= (incident.first_date - first).days <= LONGEST_REACH_DAYS:
        raise OptionError(
            f"--from is the first date with bad data. Give {incident.first_date}, the date of the alarm, or "
            "one in the ten years before."
        )
    return replace(
        incident,
        first_bad_date=first,
        last_date=through,
        rebased=arguments.rebase,
        expected=arguments.expected,
        reason=arguments.reason,
    )


def _outcome(incident: Incident, is_fixed: bool) -> str:
    first, last = incident.first_bad_date, incident.bad_dates[-1]
    data = f"The data of {first}" if first == last else f"The data of {first} to {last}"
    if incident.rebased:
        outcome = f"The data from {first} on is the new normal."
    elif is_fixed:
        outcome = "The next breach raises an alarm. To allow some, edit the rule in the job file."
    elif incident.expected and not incident.is_muting:
        outcome = f"{data} stays in the history, so a similar day raises no alarm."
    else:
        outcome = f"{data} no longer counts as usual, so a repeat raises an alarm."
        if first < last:
            outcome += f" If it ended earlier, add --since {incident.first_date} --through DATE."
    done = f"Closed the incident of {incident.first_date} ({what_it_concerns(incident)})."
    if not incident.is_open:
        done = (
            f"The incident of {incident.first_date} was already closed, by {incident.acknowledged_by} at "
            f"{(incident.acknowledged_at or '')[:19]}. This replaces that acknowledgement."
        )
    return f"{done} {outcome}"
