"""`dpstats ack`: close a watched check's incidents, so that what they named is watched again."""

from datetime import timedelta

import click

from dpstats._data.names import fold
from dpstats._suggestions import suggest
from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import JOB, Arguments, Flag, command
from dpstats_jobs._config.dates import parse_date, today
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.incidents import Incident, acknowledge, incidents_of
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs._reports.overview import write_overview
from dpstats_jobs._reports.wording import what_is_muted


@command(
    JOB,
    click.Argument(["check"], metavar="CHECK", help="the name of the check that raised the alarm"),
    Flag("--reason", metavar="TEXT", help="what happened; logged, and shown in the report"),
    Flag("--rebase", is_flag=True, help="accept the change as the new normal"),
    Flag("--column", metavar="NAME", help="only the incident of this column (default: see below)"),
    Flag("--since", metavar="DATE", help="only the incident whose alarm was on this date"),
    Flag("--through", metavar="DATE", help="its last bad date (default: the job's last run)"),
    epilog="Without --column or --since, every open incident of the check is closed.",
)
def ack_command(arguments: Arguments) -> int:
    job, reason = load_job(arguments.job), (arguments.reason or "").strip()
    if not reason.isprintable():
        raise OptionError("--reason must be one line of plain text.")
    with Ledger(job.ledger, create=False) as ledger:
        require_known_releases(job, ledger)
        chosen = _chosen(job, incidents_of(ledger, job.name), arguments)
        with ledger.database.lock(job.lock_name(today())):
            through = parse_date(arguments.through or history.last_date(ledger, job.name))
            if through < chosen[-1].first_date:
                raise OptionError(f"--through {through} is before the alarm of {chosen[-1].first_date}.")
            closed = acknowledge(ledger, chosen, through, arguments.rebase, reason or None)
        write_overview(job, ledger)
    for one in closed:
        if one.rebased:
            outcome = (
                f"The data from {one.first_bad_date} on is the new normal, once a baseline has enough of it."
            )
        else:
            outcome = (
                f"It is watched again from {through + timedelta(1)}, and the data of {one.first_bad_date} to "
                f"{through + timedelta(one.lag)} will be no baseline."
            )
        print(f"Closed the incident of {one.first_date}, which muted {what_is_muted(one)}. {outcome}")
    return 0


def _chosen(job: Job, incidents: list[Incident], arguments: Arguments) -> list[Incident]:
    name, unclosed = arguments.check, [one for one in incidents if one.last_date is None]
    known = dict.fromkeys([*(check.name for check in job.checks), *(one.check_name for one in unclosed)])
    if name not in known:
        raise OptionError(f"The job has no check {name!r}. {suggest(name, known)}")
    chosen = [one for one in unclosed if one.check_name == name]
    if arguments.column is not None:
        chosen = [one for one in chosen if fold(one.column_name or "") == fold(arguments.column)]
    if arguments.since is not None:
        chosen = [one for one in chosen if one.first_date == parse_date(arguments.since)]
    if not chosen:
        listed = "; ".join(
            f"{one.check_name} since {one.first_date} ({what_is_muted(one)})" for one in unclosed
        )
        raise OptionError(f"Check {name!r} has no such open incident. Open now: {listed or 'none'}.")
    return chosen
