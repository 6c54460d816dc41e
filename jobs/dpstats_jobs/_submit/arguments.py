"""What `submit`, `status`, `logs` and `cancel` share: naming a submission, and printing its state."""

import argparse
from pathlib import Path
from typing import Any

from dpstats_jobs._submit.records import Submission
from dpstats_jobs._submit.systems import Status


def add_submission_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml", help="the job file that was submitted")
    parser.add_argument(
        "name", nargs="?", metavar="RUN", help="the name that submit printed (default: the latest)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def as_document(submission: Submission, status: Status) -> dict[str, Any]:
    return {
        "run": submission.run,
        "via": submission.via,
        "submitted": submission.submitted,
        "state": status.state,
        "exit_status": status.exit_status,
        "detail": status.detail,
        "handle": submission.handle,
    }


def as_line(submission: Submission, status: Status) -> str:
    notes = [f"exit status {status.exit_status}" if status.exit_status else "", status.detail]
    note = ": ".join(filter(None, notes))
    return f"{submission.run}  {submission.via}  {status.state}" + (f" ({note})" if note else "")
