"""The private inputs that a command's arguments name: arrays or tables, or two parts of one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import click

from dpstats._options import Options
from dpstats.errors import OptionError
from dpstats.extension import Test
from dpstats_jobs._commands.flags.dates import DATES, ROW_FLAGS, open_samples, sample_paths
from dpstats_jobs._commands.flags.declaring import Arguments, Flag
from dpstats_jobs._commands.flags.tables import READING_FLAGS, read_options
from dpstats_pipeline import extension as readers
from dpstats_pipeline.extension import Selection, is_plain_npy, name_list, open_array

Names = Sequence[str] | None


def input_parameters(test: type[Test[Any]]) -> Iterator[click.Parameter]:
    first, second = test.inputs[0].upper(), test.inputs[-1].upper()
    yield click.Argument(["x"], metavar=first, help="a table or an array: a file, folder, glob or URL")
    same_rows, has_second = test.arrangement == "pairs", test.arrangement in ("samples", "pairs")
    if test.arrangement == "groups":
        yield Flag("--split", metavar="COLUMN", required=True, help="the column that holds the groups")
    if has_second:
        other = "the same records' other values" if same_rows else "the other sample"
        yield click.Argument(
            ["y"], metavar=f"[{second}]", required=False, help=f"{other}; leave it out if {first} holds both"
        )
    if test.arrangement == "samples":
        yield Flag(
            "--split",
            metavar="RULE",
            help=f"make both samples from {first}: the rows that pass a filter such as 'age>65', and the "
            "rest. A column with two values also serves, except in drift and compare, or with --size",
        )
    purposes = {"--x-columns": "of X", "--y-columns": "of Y"} if same_rows else {"--columns": "to test"}
    for name, purpose in purposes.items():
        yield Flag(
            name,
            multiple=True,
            read=lambda texts: [column for text in texts for column in name_list("columns", text)],
            metavar="A,B",
            help=f"the columns {purpose} (default: all that no other flag names)",
        )
    yield from ROW_FLAGS if has_second else [DATES]
    yield from READING_FLAGS


def named_selections(arguments: Arguments, procedure: Test[Any]) -> list[list[Selection]]:
    """The selections that give its inputs, in groups that are read together.

    Nothing is staged, so mistyped names fail before a cluster starts.
    """
    paths = sample_paths(arguments)
    require_two_sides(arguments, len(paths))
    if procedure.arrangement == "groups":
        return _same_rows(arguments, paths, [arguments.columns, [arguments.split]], procedure.options)
    if procedure.arrangement == "pairs":
        return _same_rows(arguments, paths, [arguments.x_columns, arguments.y_columns], procedure.options)
    return _samples(arguments, paths, procedure.options)


def require_two_sides(arguments: Arguments, tables: int) -> None:
    if arguments.entry.arrangement == "samples" and (arguments.split is None) == (tables == 1):
        raise OptionError(
            "Give either two samples, X and Y, or one table to cut in two, as with --split 'age > 65'."
        )
    if (
        arguments.entry.arrangement == "pairs"
        and tables == 1
        and arguments.x_columns is arguments.y_columns is None
    ):
        raise OptionError("Give either X and Y, or one table with --x-columns A,B and --y-columns C,D.")


def _samples(arguments: Arguments, paths: Sequence[str], test: Options) -> list[list[Selection]]:
    columns, split = arguments.columns, arguments.split
    if columns and test.reads:
        raise OptionError("This test takes its columns from its own options. Leave out --columns.")
    if columns := test.reads or columns:
        columns = [*columns, *test.untested]
    opened = _open(arguments, paths, test, chooses_columns=bool(split or columns))
    chosen = [replace(one, columns=_spelled(one, columns) or one.columns, split=split) for one in opened]
    if all(one.tables for one in chosen):  # They need one kind, and one name, for each column.
        return [[replace(one, columns=chosen[0].columns) for one in chosen]]
    return [[one] for one in chosen]


def _same_rows(
    arguments: Arguments, paths: Sequence[str], columns: list[Names], test: Options
) -> list[list[Selection]]:
    if columns[0]:
        columns = [[*columns[0], *test.untested], columns[1]]
    opened = _open(arguments, paths, test, chooses_columns=any(columns))
    if len(opened) == 2:
        return [
            [replace(one, columns=_spelled(one, names) or one.columns)]
            for one, names in zip(opened, columns, strict=True)
        ]
    flags = (
        "--columns and --split" if arguments.entry.arrangement == "groups" else "--x-columns and --y-columns"
    )
    x, y = _both_sides(opened[0], columns[0], columns[1], flags)
    return [[replace(opened[0], columns=x), replace(opened[0], columns=y, unit=None)]]


def _open(
    arguments: Arguments, paths: Sequence[str], test: Options, chooses_columns: bool
) -> list[Selection]:
    """Plain arrays stay so, unless an option speaks of their cells or a column must keep its name."""
    options, unit = read_options(arguments), arguments.unit
    settings = options.storage_options
    needs_names = unit is not None and chooses_columns
    tabular = [path for path in paths if not is_plain_npy(path) and readers.is_table(path, settings)]
    if not tabular and (
        needs_names or test.reads or options.derived or options.names or options.declared or options.na_values
    ):
        tabular = list(paths)
    if chooses_columns and getattr(arguments, "given", None):
        tabular = list(paths)  # Another column must never take the place of one that is treated as public.
    tables = open_samples(arguments, paths, tabular, options, test.protects_presence)
    opened = [
        replace(
            rows or Selection(open_array(path, settings, options.allow_missing_chunks)),
            unit=unit,
            may_be_empty=test.protects_presence,
        )
        for path, rows in zip(paths, tables, strict=True)
    ]
    if unit is not None and all(one.index.get(unit) is None for one in opened):
        opened[0].index.find(unit)  # Raises, with a suggestion.
    return opened if options.date_column is None else [_undated(one, options.date_column) for one in opened]


def _undated(whole: Selection, date_column: str) -> Selection:
    """The date column is tested only where it is named."""
    left_out = {whole.index.get(name) for name in (date_column, whole.unit) if name is not None}
    return replace(whole, columns=[name for at, name in enumerate(whole.names) if at not in left_out])


def _spelled(whole: Selection, names: Names) -> list[str] | None:
    """Names as the data spells them, once each."""
    if names is None:
        return None
    if not names:
        raise OptionError("The list of columns is empty. Name at least one, or leave the flag out.")
    spelled = whole.tables[0].spelled if whole.tables else lambda name: whole.names[whole.index.find(name)]
    return list(dict.fromkeys(map(spelled, names)))


def _both_sides(whole: Selection, x: Names, y: Names, flags: str) -> tuple[list[str], list[str]]:
    """The two sides of one table. A side that is not named is all the other columns."""
    x, y = _spelled(whole, x) or [], _spelled(whole, y) or []
    if shared := sorted(set(x) & set(y)):
        raise OptionError(f"Column {shared[0]!r} is in both {flags}. Keep it in one.")
    taken = {*x, *y, *(_spelled(whole, None if whole.unit is None else [whole.unit]) or ())}
    rest = [name for name in whole.columns or whole.names if name not in taken]
    if not (x or rest) or not (y or rest):
        raise OptionError("No column is left for the other side. Name fewer, or give a second table.")
    return x or rest, y or rest
