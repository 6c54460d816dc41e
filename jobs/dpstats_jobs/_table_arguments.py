"""The flags that say how a table is read: one for each field of `ReadOptions`."""

import argparse
from dataclasses import fields

from dpstats_pipeline._tables.options import ReadOptions


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables", "Whatever is left out is detected.")
    for option in fields(ReadOptions):
        flag, metavar = f"--{option.name.replace('_', '-')}", option.metadata["metavar"]
        if flag in parser._option_string_actions:
            continue  # The command has it already, for arrays.
        if metavar is None:
            group.add_argument(flag, action="store_true", help=option.metadata["help"])
        else:
            group.add_argument(flag, metavar=metavar, help=option.metadata["help"])


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions.from_mapping(
        {each.name: getattr(arguments, each.name) for each in fields(ReadOptions)}
    )
