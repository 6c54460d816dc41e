"""What `plan` and `doctor` look at: one test, or a night of a job. No row is read, and nothing written."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from dpstats.extension import TESTS
from dpstats_jobs._checks.workload import Workload
from dpstats_jobs._commands.one_test.inputs import named_selections
from dpstats_jobs._commands.one_test.procedure import add_test_arguments, procedure_of
from dpstats_jobs._commands.one_test.reference import like_reference, reference_selection
from dpstats_jobs._engines import add_engine_flags

if TYPE_CHECKING:
    from dpstats_jobs._run.preview import NightPreview


def names_job_file(words: Sequence[str]) -> bool:
    return any(word.lower().endswith(".toml") for word in words)


def preview_test(prog: str, words: Sequence[str], summary: str) -> tuple[argparse.Namespace, Workload]:
    """The test that the first word names, or that the flags imply. Without --epsilon it is not private."""
    if words and words[0] in TESTS:
        test, words = words[0], words[1:]
    elif any(word.startswith("--groups") for word in words):
        test = "groups"
    else:
        test = "hsic" if any(word.startswith(("--x-columns", "--y-columns")) for word in words) else "mmd"
    parser = argparse.ArgumentParser(prog, description=summary, allow_abbrev=False)
    add_test_arguments(parser, test)
    parser.usage = f"%(prog)s [{'|'.join(TESTS)}] X [Y] [the options of that test]\n       %(prog)s JOB.toml"
    arguments = parser.parse_intermixed_args(words)
    if arguments.epsilon is None and TESTS[test].permutes:
        arguments.nonprivate = True
    procedure, reference = procedure_of(arguments), None
    if "synthetic" in arguments:
        (reference,) = reference_selection(arguments).shapes()
        arguments = like_reference(arguments, reference)
    groups = named_selections(arguments, procedure)
    work = Workload.of(procedure, {one: one.shapes(group) for group in groups for one in group})
    return arguments, replace(work, x=replace(work.x, reference=reference))


def preview_job(prog: str, words: Sequence[str], summary: str) -> tuple[argparse.Namespace, "NightPreview"]:
    from dpstats_jobs._run.preview import preview_night  # A single test need not wait for the ledger.

    parser = argparse.ArgumentParser(prog, description=summary, allow_abbrev=False)
    parser.add_argument("job", metavar="JOB.toml")
    parser.add_argument("--date", help="whose data to look at (default: today's, or else yesterday's)")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    add_engine_flags(parser)
    arguments = parser.parse_args(words)
    night = preview_night(arguments.job, arguments.date)
    if arguments.date is None and night.missing:
        earlier = preview_night(arguments.job, "yesterday")
        night = night if earlier.missing else earlier
    return arguments, night
