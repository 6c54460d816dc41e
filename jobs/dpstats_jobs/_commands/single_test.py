"""`dpstats mmd`, `dpstats hsic` and the like: one test, from its arguments to its printed result."""

import argparse
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dpstats.errors import OptionError
from dpstats.extension import TESTS, Engine, Option, Procedure, Sample, options_of
from dpstats_jobs._commands.arguments.inputs import add_input_arguments, named_selections
from dpstats_jobs._commands.arguments.options import add_option_flags, given_options
from dpstats_jobs._engines import EngineSettings, add_engine_flags, open_engine
from dpstats_pipeline import extension as readers
from dpstats_pipeline.extension import Selection, StagedTables

REJECTED = 4


def add_test_arguments(parser: argparse.ArgumentParser, test: str) -> None:
    parser.usage = "%(prog)s X [Y] (--epsilon V | --nonprivate) [options]"
    parser.set_defaults(test=test)
    add_input_arguments(parser, TESTS[test].design.paired)
    parser.add_argument(
        "--nonprivate", action="store_true", help="no privacy: give the statistic and p-value"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")
    parser.add_argument("--fail-on-reject", action="store_true", help=f"exit with {REJECTED} on a rejection")
    add_option_flags(parser, _flags(test))
    add_engine_flags(parser)


def procedure_of(arguments: argparse.Namespace) -> Procedure:
    """A bad option is refused here, before anything is read or started."""
    given = given_options(arguments, _flags(arguments.test))
    if arguments.nonprivate == ("epsilon" in given):
        raise OptionError("Give either --epsilon, the privacy loss to spend, or --nonprivate.")
    return Procedure.parse(arguments.test, given, private=not arguments.nonprivate)


def run(arguments: argparse.Namespace) -> int:
    procedure = procedure_of(arguments)
    with (
        open_engine(EngineSettings.from_arguments(arguments)) as engine,
        _staged(named_selections(arguments, procedure.design.paired), engine) as (x, y),
    ):
        result = procedure.run(x, y, engine)
        print(json.dumps(result.to_dict(), indent=2) if arguments.json else result, flush=True)
    return REJECTED if arguments.fail_on_reject and result.reject else 0


@contextmanager
def _staged(groups: Sequence[Sequence[Selection]], engine: Engine) -> Iterator[list[Sample]]:
    """The two samples, which last until the block ends."""
    selections = [selection for group in groups for selection in group]
    for selection in selections:
        for name in sorted(set(selection.split_columns) & set(selection.columns or ())):
            message = f"Column {name!r} makes the split, so it is not tested. Leave it out of --columns."
            warnings.warn(message, readers.ReadingWarning, stacklevel=2)
    if not any(selection.needs_staging for selection in selections):
        yield [sample for selection in selections for sample in selection.shapes()]
        return
    with engine.workspace() as workspace:
        samples = []
        for group in groups:
            tables = StagedTables.read(group, workspace) if len(group) > 1 else None
            samples += [sample for selection in group for sample in selection.stage(workspace, tables)]
        yield samples


def _flags(test: str) -> dict[str, Option]:
    return options_of(test, private=True) | options_of(test, private=False)
