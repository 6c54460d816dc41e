"""The arguments of `mmd` and `hsic`, as `plan` and `doctor` take them."""

import argparse

from dpstats.errors import OptionError
from dpstats.extension import Options, Sample
from dpstats_jobs._inputs import chosen_columns, named_inputs
from dpstats_jobs._preflight.outline import Outline, halves, table_shapes, with_equal_rows
from dpstats_jobs._single_test import add_test_arguments, checked_options
from dpstats_pipeline.extension import Table, split_columns

_TESTS = ("mmd", "hsic")


def take_test_words(parser: argparse.ArgumentParser) -> None:
    """Keep every word after the command, for the parser of whichever test they name."""
    parser.prefix_chars = "\0"  # No word is a flag of this parser's.
    parser._option_string_actions.clear()
    parser.add_argument("words", nargs="*")
    parser.set_defaults(prog=parser.prog)


def names_job_file(arguments: argparse.Namespace) -> bool:
    return any(word.lower().endswith(".toml") for word in arguments.words)


def parse_test(arguments: argparse.Namespace, summary: str) -> tuple[str, argparse.Namespace]:
    """The test that the words name (MMD, if none), and its arguments."""
    words = list(arguments.words)
    named = words.pop(0) if words[:1] and words[0] in _TESTS else None
    is_hsic = any(word.startswith(("--x-columns", "--y-columns")) for word in words)
    test = named or ("hsic" if is_hsic else "mmd")
    parser = argparse.ArgumentParser(arguments.prog, description=summary, allow_abbrev=False)
    add_test_arguments(parser, test)
    parser.usage = "%(prog)s [mmd|hsic] X [Y] [the options of that test]\n       %(prog)s JOB.toml"
    return test, parser.parse_intermixed_args(words)


def outline_of(arguments: argparse.Namespace, test: str) -> Outline:
    """The twin of `open_samples` that stages nothing. Without --epsilon, the test is taken as not private."""
    arguments.nonprivate |= arguments.epsilon is None
    options = Options.parse(test, checked_options(arguments, test), private=not arguments.nonprivate)
    (inputs, chosen, split), unit = named_inputs(arguments, test), arguments.unit
    tables = [each for each in inputs if isinstance(each, Table)]
    if split is not None:
        mentioned = split_columns(split, inputs[0].names)
        chosen = [[name for name in chosen[0] or inputs[0].names if name not in mentioned]]
        if not chosen[0]:
            raise OptionError("The columns of a split are never tested, and no others are left. Add some.")
    if test == "mmd" and len(tables) == 2:
        samples = table_shapes(tables, chosen[0], unit)
    else:
        samples = [_shape(each, names, unit) for each, names in zip(inputs * 2, chosen, strict=False)]
    notes = ["The rows of a table are estimated from its files' sizes and first lines."] * bool(tables)
    cells = sum(
        s.rows.count * s.rows.width for s, i in zip(samples, inputs * 2, strict=False) if isinstance(i, Table)
    )
    if split is not None:
        cells += samples[0].rows.count * samples[0].rows.width
        samples = list(halves(samples[0]))
        notes.append("The split is taken to be even. An uneven one has more noise.")
    elif test == "hsic" and len(inputs) == 2 and tables:  # Two estimates of one number.
        samples = with_equal_rows(samples)
    sources = [each if isinstance(each, Table) else each.rows for each in inputs]
    return Outline(options, samples[0], samples[1], sources, cells, tuple(notes))


def _shape(source: Table | Sample, names: list[str] | None, unit: str | None) -> Sample:
    return (
        table_shapes([source], names, unit)[0]
        if isinstance(source, Table)
        else chosen_columns(source, names, unit)
    )
