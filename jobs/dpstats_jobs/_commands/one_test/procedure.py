"""The arguments of one test, and the procedure that they name. `plan` and `doctor` take the same ones."""

import argparse
from typing import Any

from dpstats.errors import OptionError
from dpstats.extension import TESTS, Option, Procedure, options_of
from dpstats_jobs._commands.flags.options import add_option_flags, given_options
from dpstats_jobs._commands.one_test.inputs import add_input_arguments
from dpstats_jobs._commands.one_test.reference import add_reference_arguments
from dpstats_jobs._engines import add_engine_flags

REJECTED = 4


def add_test_arguments(parser: argparse.ArgumentParser, test: str) -> None:
    spending = "(--epsilon V | --nonprivate)" if TESTS[test].permutes else "--epsilon V"
    inputs = "X --split COLUMN --groups A,B,C" if TESTS[test].design.labelled else "X [Y]"
    if TESTS[test].has_reference:
        inputs = "SYNTHETIC TRAIN HOLDOUT"
        add_reference_arguments(parser)
    parser.usage = f"%(prog)s {inputs} {spending} [options]"
    parser.set_defaults(test=test, nonprivate=False, unit=None, allow_missing_chunks=None)
    add_input_arguments(parser, TESTS[test].design)
    if TESTS[test].permutes:
        parser.add_argument(
            "--nonprivate", action="store_true", help="no privacy: give the statistic and p-value"
        )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")
    parser.add_argument("--fail-on-reject", action="store_true", help=f"exit with {REJECTED} on a rejection")
    add_option_flags(parser, _flags(test))
    add_engine_flags(parser)


def options_given(arguments: argparse.Namespace) -> dict[str, Any]:
    return given_options(arguments, _flags(arguments.test))


def procedure_of(arguments: argparse.Namespace) -> Procedure:
    """A bad option is refused here, before anything is read or started."""
    given = options_given(arguments)
    if TESTS[arguments.test].permutes and arguments.nonprivate == ("epsilon" in given):
        raise OptionError("Give either --epsilon, the privacy loss to spend, or --nonprivate.")
    if "public" in given and "size" in given and arguments.split is not None:
        raise OptionError(
            "--public does not apply with --split and --size: a private record could be added to either "
            "sample. Drop --public."
        )
    return Procedure.parse(arguments.test, given, private=not arguments.nonprivate)


def _flags(test: str) -> dict[str, Option]:
    return options_of(test, private=True) | options_of(test, private=False)
