"""`dpstats mmd`, `dpstats hsic` and the like: one test, from its arguments to its printed result."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import click

from dpstats._hypotheses.rules.test import RulesTest
from dpstats.errors import AssumptionWarning, OptionError
from dpstats.extension import Engine, Sample
from dpstats_jobs._commands.flags.declaring import Arguments, Flag, headed, show, tell
from dpstats_jobs._commands.one_test.inputs import named_selections
from dpstats_jobs._commands.one_test.procedure import command_of, procedure_of
from dpstats_jobs._commands.one_test.reference import like_reference, reference_selection
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs.errors import ExitStatus
from dpstats_pipeline import extension as readers
from dpstats_pipeline.extension import Selection, StagedTables

if TYPE_CHECKING:
    import numpy as np

_CHARGING_FLAGS = headed(
    "charging a budget",
    Flag(
        "--job",
        metavar="JOB.toml",
        help="charge this job's budget; X and Y are then names or paths of its datasets",
    ),
    Flag(
        "--date",
        metavar="DATE",
        help="the date to read from a dataset that is named (default: today, in UTC)",
    ),
    Flag("--revision", metavar="NAME", help="ask again under this label, for a new charge"),
)


def running_command(test: str) -> click.Command:
    return command_of(test, _run, *_CHARGING_FLAGS)


def _run(arguments: Arguments) -> int:
    if arguments.job is not None:
        from dpstats_jobs._commands.one_test import charged  # Other tests need not wait for the ledger.

        if not arguments.nonprivate:
            return charged.run(arguments)
        arguments = charged.on_public_data(arguments)
    elif arguments.date is not None or arguments.revision is not None:
        raise OptionError(
            "--date and --revision need --job. To choose rows by date without a job, use --date-column "
            "with --dates."
        )
    procedure = procedure_of(arguments)
    with ExitStack() as stack:
        engine, references = stack.enter_context(open_engine(EngineSettings.from_flags(vars(arguments)))), []
        if arguments.reference is not None:
            references = stack.enter_context(_staged([[reference_selection(arguments)]], engine))
            arguments = like_reference(arguments, references[0])
        samples = stack.enter_context(_staged(named_selections(arguments, procedure), engine))
        if arguments.y_dates and not arguments.y_table and arguments.y in (None, arguments.x):
            samples = [replace(one, movable=True) for one in samples]  # By its date.
        if any(vars(arguments).get(flag) for flag in ("columns", "x_columns", "y_columns")):
            samples = [replace(one, named=True) for one in samples]
        for name, sample in zip(("first", "second"), samples, strict=False):
            if not sample.rows.count and procedure.options.protects_presence:
                message = (
                    f"The {name} sample is empty, which the result will not show. Check its file or filter."
                )
                warnings.warn(message, AssumptionWarning, stacklevel=2)
        if isinstance(procedure, RulesTest):
            procedure = procedure.with_keys(partial(_keys, engine))
        result = procedure.run([*samples, *references], engine)
        show(arguments, result.to_dict(), result)
        if arguments.split and procedure.arrangement == "samples" and procedure.options.protects_presence:
            tell(f"The first sample is the rows where {arguments.split}, and the second is the rest.")
    return ExitStatus.REJECTED if arguments.fail_on_reject and result.reject else 0


def _keys(engine: Engine, path: str, column: str) -> "np.ndarray":
    try:
        table = readers.open_table(path)
    except readers.PathNotFoundError as error:
        raise OptionError(error, " A rule's `in` ends with the column: in='providers.csv.id'.") from None
    with engine.workspace() as workspace:
        return readers.keys_in(table, column, workspace)


@contextmanager
def _staged(groups: Sequence[Sequence[Selection]], engine: Engine) -> Iterator[list[Sample]]:
    """The samples, which last until the block ends."""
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
        for table in (table for selection in selections for table in selection.tables):
            table.first.close()
        yield samples
