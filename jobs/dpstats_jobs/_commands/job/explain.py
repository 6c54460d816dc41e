"""`dpstats explain`: pay to see one column of a check's data, before and after."""

from dataclasses import replace
from datetime import date

import click

from dpstats._data.names import fold
from dpstats._explanation import Explanation
from dpstats._hypotheses.explain.options import Asked
from dpstats._suggestions import suggest
from dpstats.errors import OptionError
from dpstats_jobs._checks.explanation import ExplanationCheck
from dpstats_jobs._commands.flags.declaring import JOB, JSON, Arguments, Flag, command, show, tell
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.notices.notifier import Notifier
from dpstats_jobs._reports.notices.occasions import of_explanation
from dpstats_jobs._reports.wording import printable
from dpstats_jobs._run.session import Session
from dpstats_pipeline.extension import name_list


@command(
    JOB,
    click.Argument(["check"], metavar="CHECK", help="the name of the check whose data to explain"),
    Flag(
        "--epsilon", type=float, metavar="VALUE", required=True, help="the ε to spend from the job's budget"
    ),
    Flag("--date", metavar="DATE", help="the date to explain (default: that of the check's last alarm)"),
    Flag("--column", metavar="NAME", help="the column to show (default: the one that the alarm named)"),
    Flag(
        "--categories",
        metavar="A,B",
        read=lambda text: name_list("categories", text),
        help="the categories to show. Their names must be public",
    ),
    Flag(
        "--delta",
        type=float,
        default=0,
        metavar="VALUE",
        help="also spend this δ, to name the common categories",
    ),
    Flag(
        "--quantiles",
        metavar="Q,Q",
        read=lambda text: text.split(","),
        help="quantiles to show besides the quartiles, such as 0.05,0.95",
    ),
    Flag("--revision", metavar="NAME", help="ask again under this label, for a new charge"),
    JSON,
    *ENGINE_FLAGS,
)
def explain_command(arguments: Arguments) -> int:
    job = load_job(arguments.job)
    checks, notifier = {one.name: one for one in job.checks}, Notifier(job)
    if arguments.check not in checks:
        raise OptionError(f"The job has no check {arguments.check!r}. {suggest(arguments.check, checks)}")
    alarm = _alarm(job, arguments)
    if alarm is None and not (arguments.date and arguments.column):
        when = f" on {parse_date(arguments.date)}" if arguments.date else ""
        raise OptionError(
            f"Check {arguments.check!r} has no alarm{when} to explain. Give both --date and --column."
        )
    day = parse_date(arguments.date) if alarm is None else alarm.date
    finding, named = (None, None) if alarm is None else (alarm.finding, alarm.column)
    if not (column := arguments.column or named):
        raise OptionError("The alarm named no column. Choose one with --column.")
    listed = arguments.categories or None
    asked = Asked.of(column, arguments.epsilon, arguments.delta, listed, _numbers(arguments.quantiles))
    check = ExplanationCheck.of(checks[arguments.check], day, asked)
    segment, finding = None, finding if fold(column) == fold(named or "") else None
    if finding and finding.segment is not None:
        segment = finding.by or check.explained.procedure.options.untested[0], str(finding.segment)
    with Ledger(job.ledger, create=False) as ledger:
        check = replace(
            check,
            segment=segment,
            last_run=history.last_date(ledger, job.name),
            is_of_missing_cells=arguments.categories == () or bool(finding and "missing" in finding.change),
        )
    with Session(job, tell=tell, engine_flags=vars(arguments)) as session:
        decision = session.decide(check, day, arguments.revision)
    lines = [*str(Explanation.from_dict(decision.result or {})).split("\n"), decision.subject]
    lines += ["It was asked before, so it is replayed at no charge."] * decision.replayed
    show(arguments, decision.to_dict(), "\n".join(map(printable, lines)))
    with Ledger(job.ledger, create=False) as ledger:
        of_explanation(notifier, ledger, decision)
    return 0


def _alarm(job: Job, arguments: Arguments) -> Decision | None:
    span = [parse_date(arguments.date)] * 2 if arguments.date else [date.min, date.max]
    with Ledger(job.ledger, create=False) as ledger:
        alarms = [
            one
            for one in history.releases_of(ledger, job.name, *span)
            if one.reject and one.name == arguments.check
        ]
    return max(reversed(alarms), key=lambda one: one.date, default=None)


def _numbers(words: list[str] | None) -> list[float] | None:
    try:
        return None if words is None else list(map(float, words))
    except ValueError:
        raise OptionError("--quantiles must list numbers between 0 and 1, such as 0.05,0.95.") from None
