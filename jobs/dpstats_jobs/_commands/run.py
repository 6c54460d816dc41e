"""`dpstats run`: run a job's checks for one date, or for a range of them."""

import argparse
import json
import sys
from datetime import date, timedelta
from pathlib import Path

from dpstats.errors import OptionError
from dpstats_jobs._engines import add_engine_flags
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._nightly.junit import write_junit
from dpstats_jobs._nightly.results import RunResult
from dpstats_jobs._nightly.runner import Runner
from dpstats_jobs._settings.dates import parse_date, parse_range
from dpstats_jobs.errors import DataNotArrivedError

_REJECTED, _INCONCLUSIVE = 4, 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.toml")
    parser.add_argument("--date", help="2026-01-31, yesterday or today (the default), in UTC")
    parser.add_argument("--from", dest="first", metavar="DATE", help="the first date of a backfill")
    parser.add_argument("--to", dest="last", metavar="DATE", help="its last date")
    parser.add_argument(
        "--revision", metavar="NAME", help="decide again, on corrected data, for a new charge"
    )
    parser.add_argument("--fail-on-reject", action="store_true", help="exit with status 4 if a check rejects")
    parser.add_argument(
        "--fail-on-inconclusive",
        action="store_true",
        help="exit with status 6 if an audit was too small to refute its claim",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument("--junit", metavar="FILE", help="also write the decisions there, as JUnit XML")
    add_engine_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    dates = _dates(arguments)
    job = load_job(arguments.job)
    results: list[RunResult] = []
    nights = []
    with Runner(
        job, arguments.revision, lambda note: print(note, file=sys.stderr), vars(arguments)
    ) as runner:
        for day in dates:
            result, error = runner.attempt(day)
            results.append(result)
            nights.append({"date": day.isoformat(), "status": result.status})
            if result.checks and not arguments.json:
                print(result, flush=True)
            if isinstance(error, DataNotArrivedError) and len(dates) > 1:
                print(f"error: Skipped {day}. {error}", file=sys.stderr)  # The later dates go on.
            elif error:
                if len(dates) > 1:
                    print(f"The backfill stops at {day}.", file=sys.stderr)
                break
    if arguments.json:
        checks = [check.to_dict() for result in results for check in result.checks]
        page = str(runner.page) if runner.page else None
        print(json.dumps({"job": job.name, "nights": nights, "checks": checks, "report": page}, indent=2))
    elif runner.page:
        print(f"Report: {runner.page}")
    if arguments.junit:
        write_junit(Path(arguments.junit), results)
    if error and not (isinstance(error, DataNotArrivedError) and len(dates) > 1):
        raise error
    if any(result.status == "missing" for result in results):
        return DataNotArrivedError.exit_status
    if arguments.fail_on_reject and any(result.reject for result in results):
        return _REJECTED
    verdicts = {check.verdict for result in results for check in result.checks}
    return _INCONCLUSIVE if arguments.fail_on_inconclusive and "inconclusive" in verdicts else 0


def _dates(arguments: argparse.Namespace) -> list[date]:
    if arguments.first is None and arguments.last is None:
        return [parse_date(arguments.date)]
    if arguments.date is not None or not (arguments.first and arguments.last):
        raise OptionError("Give either --date, or both --from and --to.")
    first, last = parse_range(arguments.first, arguments.last)
    return [first + timedelta(offset) for offset in range((last - first).days + 1)]
