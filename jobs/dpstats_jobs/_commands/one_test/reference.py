"""A test's public input, such as a synthetic table. It gives the private ones their columns and kinds."""

from dataclasses import replace

import click

from dpstats.errors import OptionError
from dpstats.extension import Sample
from dpstats_jobs._commands.flags.declaring import Arguments, Flag
from dpstats_jobs._commands.flags.tables import read_options
from dpstats_pipeline import extension as readers
from dpstats_pipeline.extension import Selection, canonical, is_database, is_plain_npy, open_array


def reference_parameters(name: str) -> tuple[click.Parameter, ...]:
    return (
        click.Argument(["reference"], metavar=name.upper(), help=f"the {name} table, which counts as public"),
        Flag(
            f"--{name}-table",
            "reference_table",
            metavar="NAME",
            help="its name in a database (default: --table)",
        ),
    )


def reference_selection(arguments: Arguments) -> Selection:
    path, options = arguments.reference, read_options(arguments)
    if arguments.entry.arrangement == "samples" and not (
        arguments.split or arguments.y_dates or arguments.y_table
    ):
        public, first, second = map(str.upper, (*arguments.entry.references, *arguments.entry.inputs))
        if arguments.y is None:
            raise OptionError(
                f"{second} is missing. Give {public} {first} {second}, or cut {first} in two with --split."
            )
        if canonical(arguments.x) == canonical(arguments.y):
            raise OptionError(f"{first} and {second} are the same. Give each its own records.")
    named = options.names or options.declared or options.na_values or arguments.columns
    if not named and (is_plain_npy(path) or not readers.is_table(path, options.storage_options)):
        return Selection(open_array(path, options.storage_options, options.allow_missing_chunks))
    name = arguments.reference_table or (options.table if is_database(path) else None)
    own = replace(options, table=name, date_column=None, time_zone=None)
    (table,) = readers.open_tables([path], own, all_declared=False)
    untested = {table.index.get(one) for one in (arguments.unit, options.date_column) if one is not None}
    chosen = map(table.index.find, arguments.columns or table.names)
    return Selection((table,), [table.names[at] for at in dict.fromkeys(chosen) if at not in untested])


def like_reference(arguments: Arguments, reference: Sample) -> Arguments:
    """The arguments that read the private samples with the reference's columns and kinds."""
    if reference.columns is None:
        return arguments
    kinds = {column.name: column.kind for column in reference.columns if not column.length}
    kinds |= read_options(arguments).declared
    reading = {"columns": list(dict.fromkeys(reference.names)), "kinds": kinds, "categorical": None}
    return Arguments(**vars(arguments) | reading)
