"""`dpstats logs`: what a submitted run has printed so far."""

import argparse
import json
import sys

from dpstats_jobs._submit.arguments import add_submission_arguments, as_line
from dpstats_jobs._submit.masking import mask
from dpstats_jobs._submit.records import find
from dpstats_jobs._submit.systems import system


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_submission_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    submission = find(arguments.job, arguments.name)
    via = system(submission.via)
    text = mask(via.logs(submission))
    if not text:
        print(f"There is no output. {as_line(submission, via.status(submission))}", file=sys.stderr)
    sys.stdout.write(json.dumps({"run": submission.run, "log": text}) + "\n" if arguments.json else text)
    return 0
