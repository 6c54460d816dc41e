"""`dpstats run`: run a job's checks for one date, or for a range of them."""

import json
import time
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import JOB, JSON, Arguments, Flag, command, tell
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._commands.job.heartbeat import heartbeat
from dpstats_jobs._config.dates import LONGEST_REACH_DAYS, parse_date, parse_range
from dpstats_jobs._config.plurals import counted
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._run.results import RunResult, write_junit
from dpstats_jobs._run.runner import JobRunner
from dpstats_jobs.errors import DataNotArrivedError, ExitStatus

_SKIPS_NAMED = 10  # The rest of a backfill's missing dates share one line.
_MINUTES_BETWEEN_LOOKS = 5
_LONGEST_WAIT_MINUTES = 24 * 60


@dataclass
class _Doing:
    """What the heartbeat says. It is None during a wait, which has a line of its own."""

    words: str | None = "reading the job file"


@command(
    JOB,
    Flag(
        "--date", metavar="DATE", help="the date to run: 2026-01-31, yesterday or today (the default), in UTC"
    ),
    Flag("--from", "first", metavar="DATE", help="the first of a range of dates to run (a backfill)"),
    Flag("--to", "last", metavar="DATE", help="the last date of that range"),
    Flag("--revision", metavar="NAME", help="test corrected data again under this label, for a new charge"),
    Flag(
        "--wait-for-data", type=int, default=0, metavar="MINUTES", help="wait this long for data that is late"
    ),
    Flag("--fail-on-reject", is_flag=True, help="exit with status 4 if a check rejects"),
    Flag(
        "--fail-on-inconclusive",
        is_flag=True,
        help="exit with status 6 if an audit was too small to refute its claim",
    ),
    JSON,
    Flag("--junit", metavar="FILE", help="also write the decisions there, as JUnit XML"),
    *ENGINE_FLAGS,
    epilog="A date that has been run before is replayed from the ledger, at no charge.",
)
def run_command(arguments: Arguments) -> int:
    doing = _Doing()
    with heartbeat(lambda: doing.words):
        return _run(arguments, doing)


def _run(arguments: Arguments, doing: _Doing) -> int:
    dates = dates_to_run(arguments)
    job = load_job(arguments.job)
    results: list[RunResult] = []
    skipped: list[date] = []

    def show_night(result: RunResult) -> None:
        if result.checks and not arguments.json:
            print(result, flush=True)

    backfill = dates if len(dates) > 1 else ()
    with JobRunner(job, arguments.revision, tell, vars(arguments), backfill, show_night) as runner:
        for number, day in enumerate(dates, 1):
            doing.words = f"running {counted(len(job.checks), 'check')} of {day}"
            if len(dates) > 1:
                doing.words += f", date {number:,} of {len(dates):,}"
            result, error = _attempt(runner, day, arguments.wait_for_data, doing)
            results.append(result)
            if isinstance(error, DataNotArrivedError) and len(dates) > 1:  # The later dates go on.
                skipped.append(day)
                if len(skipped) <= _SKIPS_NAMED:
                    tell(f"error: Skipped {day}. {error}")
            elif error:
                if len(dates) > 1:
                    tell(f"The backfill stops at {day}.")
                break
        if more := skipped[_SKIPS_NAMED:]:
            tell(f"error: Skipped {len(more):,} more for missing data, from {more[0]} to {more[-1]}.")
        doing.words = "writing the report"
    if arguments.json:
        checks = [check.to_dict() for result in results for check in result.checks]
        nights = [{"date": result.date.isoformat(), "status": result.status} for result in results]
        page = str(runner.page) if runner.page else None
        print(json.dumps({"job": job.name, "nights": nights, "checks": checks, "report": page}, indent=2))
    elif runner.page:
        print(f"Report: {runner.page}")
    if arguments.junit:
        write_junit(Path(arguments.junit), results)
    if isinstance(error, DataNotArrivedError) and not (arguments.date or arguments.first):
        raise DataNotArrivedError(f"{error} To run another date than today, pass --date.")
    if error and not (isinstance(error, DataNotArrivedError) and len(dates) > 1):
        raise error
    if any(result.status == "missing" for result in results):
        return ExitStatus.DATA_NOT_ARRIVED
    if arguments.fail_on_reject and any(result.reject for result in results):
        return ExitStatus.REJECTED
    verdicts = {check.verdict for result in results for check in result.checks}
    return ExitStatus.INCONCLUSIVE if arguments.fail_on_inconclusive and "inconclusive" in verdicts else 0


def _attempt(
    runner: JobRunner, day: date, minutes: int, doing: _Doing
) -> tuple[RunResult, BaseException | None]:
    """Run one date, and again for up to `minutes` while its data is late. No lock is held in between."""
    result, error = runner.attempt(day)
    if minutes and isinstance(error, DataNotArrivedError):
        tell(f"{error} Looking again for up to {minutes} min.")
    while minutes and isinstance(error, DataNotArrivedError):
        pause, words, doing.words = min(minutes, _MINUTES_BETWEEN_LOOKS), doing.words, None
        time.sleep(60 * pause)
        minutes, doing.words = minutes - pause, words
        result, error = runner.attempt(day)
    return result, error


def dates_to_run(arguments: Arguments) -> list[date]:
    if not 0 <= arguments.wait_for_data <= _LONGEST_WAIT_MINUTES:
        raise OptionError(f"--wait-for-data takes from 0 to {_LONGEST_WAIT_MINUTES} minutes.")
    if arguments.first is None and arguments.last is None:
        return [parse_date(arguments.date)]
    if arguments.date is not None or not (arguments.first and arguments.last):
        raise OptionError("Give either one --date, or a range with both --from and --to.")
    if arguments.wait_for_data:
        raise OptionError("--wait-for-data is for one date. A backfill passes over the dates that lack data.")
    first, last = parse_range(arguments.first, arguments.last)
    if (count := (last - first).days + 1) > LONGEST_REACH_DAYS:
        raise OptionError(
            f"A backfill takes at most {LONGEST_REACH_DAYS:,} dates, and {first} to {last} is {count:,}. "
            "Check the years, or run it in parts."
        )
    return [first + timedelta(offset) for offset in range(count)]
