"""The two samples that a command's arguments name: two arrays or tables, or two parts of one."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeAlias

from dpstats.errors import OptionError
from dpstats.extension import Column, Engine, Sample, Workspace
from dpstats_jobs._table_arguments import add_reading_arguments, read_options
from dpstats_pipeline import extension as _tables
from dpstats_pipeline.extension import NameIndex, ReadOptions, fold, is_plain_npy, name_list, open_array

Input: TypeAlias = "_tables.Table | Sample"  # A table that is yet to be staged, or a plain array.
Names = Sequence[str] | None


def add_input_arguments(parser: argparse.ArgumentParser, test: str) -> None:
    parser.add_argument("x", metavar="X", help="a table or an array: a file, folder, glob or URL")
    other = "the other sample" if test == "mmd" else "the same records' other values"
    parser.add_argument("y", metavar="Y", nargs="?", help=f"{other}, unless X holds both")
    if test == "mmd":
        parser.add_argument(
            "--split",
            metavar="RULE",
            help="cut X in two by a two-valued column, or a filter such as 'age>65'",
        )
    for flag in ["--columns"] if test == "mmd" else ["--x-columns", "--y-columns"]:
        parser.add_argument(
            flag,
            type=lambda text: name_list("columns", text),
            action="extend",
            metavar="A,B",
            help="the columns to test (default: all the others)",
        )
    add_reading_arguments(parser, without=["allow_missing_chunks"])


def named_inputs(arguments: argparse.Namespace, test: str) -> tuple[list[Input], list[Any], str | None]:
    """The one or two inputs, the columns of each side (None for all), and any split. Nothing is staged."""
    unit, paths = arguments.unit, [path for path in (arguments.x, arguments.y) if path is not None]
    chosen = [arguments.columns] * 2 if test == "mmd" else [arguments.x_columns, arguments.y_columns]
    split = arguments.split if test == "mmd" else None
    if test == "mmd" and (split is None) == (len(paths) == 1):
        raise OptionError("Give either two samples, X and Y, or one table and --split to cut it in two.")
    if test == "hsic" and len(paths) == 1 and chosen == [None, None]:
        raise OptionError("Give either X and Y, or one table with --x-columns and --y-columns.")
    inputs = _open(paths, read_options(arguments), unit is not None and any([split, *chosen]))
    # Mistyped names fail here, before a cluster starts.
    if unit is not None and not any(_has(each, unit) for each in inputs):
        _spelled(inputs[0], [unit])
    if test == "hsic" and len(paths) == 1:
        chosen = [*_both_sides(inputs[0], chosen[0], chosen[1], unit)]
    chosen = [_spelled(each, names) for each, names in zip((inputs * 2)[:2], chosen, strict=True)]
    return inputs, chosen, split


@contextmanager
def open_samples(arguments: argparse.Namespace, test: str, engine: Engine) -> Iterator[tuple[Sample, Sample]]:
    """Whatever has to be staged for them lasts until the block ends."""
    (inputs, chosen, split), unit = named_inputs(arguments, test), arguments.unit
    mentioned = [] if split is None else _tables.split_columns(split, inputs[0].names)
    for name in sorted(set(mentioned) & set(chosen[0] or ())):
        message = f"Column {name!r} makes the split, so it is not tested. Leave it out of --columns."
        warnings.warn(message, _tables.ReadingWarning, stacklevel=2)
    if split is None and all(isinstance(each, Sample) for each in inputs):
        yield chosen_columns(inputs[0], chosen[0], unit), chosen_columns(inputs[-1], chosen[1], unit)  # type: ignore[arg-type]
        return
    with engine.workspace() as workspace:
        if split is not None:
            x, y = _split(inputs[0], split, mentioned, chosen[0], unit, workspace)
        elif len(inputs) == 1:
            both = _staged(inputs[0], [*chosen[0], *chosen[1]], unit, workspace)
            x, y = chosen_columns(both, chosen[0], unit), chosen_columns(both, chosen[1], None)
        elif test == "mmd" and len(tables := [each for each in inputs if not isinstance(each, Sample)]) == 2:
            x, y = _tables.stage_tables(tables, workspace, chosen[0], unit)
        else:
            x, y = (_staged(each, names, unit, workspace) for each, names in zip(inputs, chosen, strict=True))
        yield x, y


def _open(paths: Sequence[str], options: ReadOptions, needs_names: bool) -> list[Input]:
    """Plain arrays stay so, unless an option speaks of their cells or a column must keep its name."""
    settings = options.storage_options
    forced = needs_names or bool(options.names or options.declared or options.na_values)
    tabular = [path for path in paths if not is_plain_npy(path) and _tables.is_table(path, settings)]
    tabular = tabular or (list(paths) if forced else [])
    tables = dict(zip(tabular, _tables.open_tables(tabular, options) if tabular else [], strict=True))
    return [tables.get(path) or open_array(path, settings, options.allow_missing_chunks) for path in paths]


def _index(source: Input) -> NameIndex:
    return NameIndex(source.names, "the array") if isinstance(source, Sample) else source.index


def _has(source: Input, name: str) -> bool:
    return _index(source).get(name) is not None


def _spelled(source: Input, names: Names) -> list[str] | None:
    """Names as the source spells them, once each."""
    if names is None:
        return None
    if not names:
        raise OptionError("The list of columns is empty. Name at least one, or leave the flag out.")
    known = source.names
    return [known[at] for at in dict.fromkeys(map(_index(source).find, names))]


def _both_sides(source: Input, x: Names, y: Names, unit: str | None) -> tuple[list[str], list[str]]:
    """The two sides of one table. A side that is not named is all the other columns."""
    x, y = _spelled(source, x) or [], _spelled(source, y) or []
    if shared := sorted(set(x) & set(y)):
        raise OptionError(f"Column {shared[0]!r} is in both --x-columns and --y-columns. Keep it in one.")
    taken = {*x, *y, *(_spelled(source, None if unit is None else [unit]) or ())}
    rest = [name for name in source.names if name not in taken]
    if not (x or rest) or not (y or rest):
        raise OptionError("No column is left for the other side. Name fewer, or give a second table.")
    return x or rest, y or rest


def chosen_columns(sample: Sample, names: Names, unit: str | None) -> Sample:
    if names is None:
        return sample
    index = _index(sample)
    found = [*map(index.find, names), None if unit is None else index.get(unit)]
    return sample.take([at for at in dict.fromkeys(found) if at is not None])


def _staged(source: Input, names: Names, unit: str | None, workspace: Workspace) -> Sample:
    if isinstance(source, Sample):
        return chosen_columns(source, names, unit)
    return _tables.stage_table(
        source, workspace, names, unit if unit is not None and _has(source, unit) else None
    )


def _split(
    source: Input, split: str, mentioned: list[str], names: Names, unit: str | None, workspace: Workspace
) -> tuple[Sample, Sample]:
    if isinstance(source, Sample):
        # An array's columns are named by position, so they take those names before any is left out.
        whole = replace(source, columns=tuple(Column(name, "numeric") for name in source.names))
        tested = [name for name in names or source.names if name not in mentioned]
        first, second = _tables.split_rows(
            chosen_columns(whole, [*tested, *mentioned], None), split, workspace
        )
        return replace(first, columns=None), replace(second, columns=None)
    wanted = None if names is None else [*names, *mentioned]
    if unit is None or fold(unit) not in map(fold, mentioned):
        return _tables.split_rows(_tables.stage_table(source, workspace, wanted, unit), split, workspace)
    # As in `subject <= 21`: the split reads the column by its own kind, and the test needs it as identifiers.
    from dpstats_pipeline.extension import beside

    people = _tables.stage_table(source, workspace, [], unit)
    disguised = replace(people, columns=(Column("\0unit", "categorical"),))
    sides = _tables.split_rows(
        beside(_tables.stage_table(source, workspace, wanted), disguised), split, workspace
    )
    first, second = (replace(s, columns=(*(s.columns or ())[:-1], *(people.columns or ()))) for s in sides)
    return first, second
