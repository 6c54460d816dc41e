"""`dpstats cancel`: stop a submitted run. What it has already released stays in the ledger."""

import argparse
import json
import sys
from dataclasses import replace

from dpstats_jobs._submit.arguments import add_submission_arguments, as_document, as_line
from dpstats_jobs._submit.records import find
from dpstats_jobs._submit.systems import system, wait

_PATIENCE = 15  # Seconds.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_submission_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    submission = find(arguments.job, arguments.name)
    via = system(submission.via)
    status = via.status(submission)
    if status.active:
        via.cancel(submission)
        submission = replace(submission, cancelled=True)
        submission.save()
        status = wait(submission, _PATIENCE)
        if status.active:
            print("The run was told to stop, and is still cleaning up.", file=sys.stderr)
    else:
        print("The run had already ended.", file=sys.stderr)
    print(json.dumps(as_document(submission, status)) if arguments.json else as_line(submission, status))
    return 0
