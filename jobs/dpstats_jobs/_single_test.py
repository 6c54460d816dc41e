"""What the `mmd` and `hsic` commands share: one test, from its arguments to its printed result."""

import argparse
import json
from typing import Any

import dpstats
from dpstats.errors import OptionError
from dpstats.extension import Option, Options, options_of
from dpstats_jobs._engines import EngineSettings, add_engine_flags, open_engine
from dpstats_jobs._inputs import add_input_arguments, open_samples
from dpstats_jobs._option_flags import add_option_flags, given_options

REJECTED = 4


def add_test_arguments(parser: argparse.ArgumentParser, test: str) -> None:
    parser.usage = "%(prog)s X [Y] (--epsilon V | --nonprivate) [options]"
    add_input_arguments(parser, test)
    parser.add_argument(
        "--nonprivate", action="store_true", help="no privacy: give the statistic and p-value"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")
    parser.add_argument("--fail-on-reject", action="store_true", help=f"exit with {REJECTED} on a rejection")
    add_option_flags(parser, _flags(test))
    add_engine_flags(parser)


def checked_options(arguments: argparse.Namespace, test: str) -> dict[str, Any]:
    """The test's keyword arguments. A bad one is refused here, before anything is read or started."""
    given = given_options(arguments, _flags(test))
    if arguments.nonprivate == ("epsilon" in given):
        raise OptionError("Give either --epsilon, the privacy loss to spend, or --nonprivate.")
    Options.parse(test, given, private=not arguments.nonprivate)
    return given


def run_test(arguments: argparse.Namespace, test: str) -> int:
    given = checked_options(arguments, test)
    procedure = getattr(dpstats.nonprivate if arguments.nonprivate else dpstats, f"{test}_test")
    with (
        open_engine(EngineSettings.from_arguments(arguments)) as engine,
        open_samples(arguments, test, engine) as (x, y),
    ):
        result = procedure(x, y, engine=engine, **given)
        print(json.dumps(result.to_dict(), indent=2) if arguments.json else result, flush=True)
    return REJECTED if arguments.fail_on_reject and result.reject else 0


def _flags(test: str) -> dict[str, Option]:
    return options_of(test, private=True) | options_of(test, private=False)
