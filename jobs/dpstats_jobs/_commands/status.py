"""`dpstats status`: how a submitted run is doing."""

import argparse
import json

from dpstats.errors import DPStatsError, OptionError
from dpstats_jobs._submit.arguments import add_submission_arguments, as_document, as_line
from dpstats_jobs._submit.records import Submission, find, submissions
from dpstats_jobs._submit.systems import Status, system


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_submission_arguments(parser)
    parser.add_argument("--all", action="store_true", help="list every submission of the job, oldest first")


def run(arguments: argparse.Namespace) -> int:
    if arguments.all and arguments.name:
        raise OptionError("Give the name of a run or --all, not both.")
    chosen = find(arguments.job, arguments.name)
    if arguments.all:
        states = [(submission, _status_or_why_not(submission)) for submission in submissions(arguments.job)]
    else:
        states = [(chosen, system(chosen.via).status(chosen))]
    if arguments.json:
        documents = [as_document(*state) for state in states]
        print(json.dumps({"submissions": documents} if arguments.all else documents[0]))
    else:
        print("\n".join(as_line(*state) for state in states))
    return 0


def _status_or_why_not(submission: Submission) -> Status:
    """One system that is out of reach should not hide the others' runs."""
    try:
        return system(submission.via).status(submission)
    except DPStatsError as error:
        return Status("unknown", detail=str(error))
