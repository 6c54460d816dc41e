"""The arguments of one test, and the procedure that they name. `plan` and `doctor` take the same ones."""

from collections.abc import Callable
from typing import Any

import click

from dpstats._options import Option
from dpstats._privacy.policy import Once, Unprotected
from dpstats.errors import OptionError
from dpstats.extension import TESTS, Test, parse_test
from dpstats_jobs._commands.flags.declaring import JSON, Arguments, Flag, command
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._commands.flags.options import option_flags, typed_options
from dpstats_jobs._commands.one_test.inputs import input_parameters
from dpstats_jobs._commands.one_test.reference import reference_parameters
from dpstats_jobs.errors import ExitStatus

_NONPRIVATE = Flag("--nonprivate", is_flag=True, help="give the exact statistic and p-value, with no privacy")
_FAIL_ON_REJECT = Flag(
    "--fail-on-reject", is_flag=True, help=f"exit with status {ExitStatus.REJECTED} if the test rejects"
)
# What a test sees of the parameters that only other tests have.
_WHERE_NOT_TAKEN = dict.fromkeys(["y", "y_dates", "y_table", "split", "reference", "unit", "nonprivate"])


def command_of(test: str, run: Callable[[Arguments], int], *more: Flag) -> click.Command:
    """A command that hands `run` the arguments of this test, with the test's name and class."""
    entry = TESTS[test]
    optional = Unprotected in entry.policies
    declare = command(
        *(one for name in entry.references for one in reference_parameters(name)),
        *input_parameters(entry),
        *([_NONPRIVATE] if optional else ()),
        JSON,
        _FAIL_ON_REJECT,
        *option_flags(_flags(test)),
        *ENGINE_FLAGS,
        *more,
        help=entry.question[:1].upper() + entry.question[1:],
        options_metavar=f"{'(--epsilon VALUE | --nonprivate)' if optional else '--epsilon VALUE'} [OPTIONS]",
    )
    known = _WHERE_NOT_TAKEN | {"test": test, "entry": entry}
    return declare(lambda arguments: run(Arguments(**known | vars(arguments))))


def options_of(arguments: Arguments) -> dict[str, Any]:
    return typed_options(arguments, _flags(arguments.test))


def procedure_of(arguments: Arguments) -> Test[Any]:
    """A bad option is refused here, before anything is read or started."""
    given = options_of(arguments)
    if arguments.nonprivate is not None and arguments.nonprivate == ("epsilon" in given):
        raise OptionError("Give either the privacy loss to spend, such as --epsilon 1, or --nonprivate.")
    if "public" in given and "size" in given and arguments.split is not None:
        raise OptionError(
            "--public does not apply with --split and --size: a private record could be added to either "
            "sample. Drop --public."
        )
    return parse_test(arguments.test, given, private=not arguments.nonprivate)


def _flags(test: str) -> dict[str, Option]:
    return {name: one for name, one in TESTS[test].takes().items() if {Once, Unprotected} & set(one.under)}
