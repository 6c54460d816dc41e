"""The flags that say how a table is read: one for each field of `ReadOptions`."""

import argparse
from collections.abc import Callable, Collection
from dataclasses import Field, fields
from typing import Any

from dpstats.errors import OptionError
from dpstats_pipeline.extension import ReadOptions


def add_reading_arguments(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """`without` names the options for which the command has a flag of its own."""
    group = parser.add_argument_group("reading tables", "Whatever is left out is detected.")
    for option in fields(ReadOptions):
        flag, described = f"--{option.name.replace('_', '-')}", option.metadata
        if option.name in without:
            continue
        if described["metavar"] is None:
            group.add_argument(flag, action="store_true", help=described["help"])
        else:
            group.add_argument(
                flag,
                type=_reader(option),
                action=_Merged,
                metavar=described["metavar"],
                help=described["help"],
            )


class _Merged(argparse.Action):
    """A list or a table that is given twice is joined."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        if isinstance(earlier := getattr(namespace, self.dest), tuple | dict):
            value = earlier + value if isinstance(earlier, tuple) else earlier | value
        setattr(namespace, self.dest, value)


def _reader(option: Field) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return option.metadata["parse"](option.name, text)
        except OptionError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions.from_mapping(
        {each.name: getattr(arguments, each.name) for each in fields(ReadOptions)}
    )
