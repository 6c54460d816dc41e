"""The flags that say how a table is read: one for each field of `ReadOptions`."""

from collections.abc import Sequence
from dataclasses import Field, fields
from functools import reduce
from typing import Any

from dpstats_jobs._commands.flags.declaring import Arguments, Flag, dashed, headed
from dpstats_pipeline.extension import ReadOptions


def _flag(option: Field) -> Flag:
    name, described = dashed(option.name), option.metadata
    if described["metavar"] is None:
        return Flag(name, is_flag=True, help=described["help"])

    def read(texts: Sequence[str]) -> Any:
        return reduce(_joined, (described["parse"](option.name, text) for text in texts))

    return Flag(name, multiple=True, read=read, metavar=described["metavar"], help=described["help"])


def _joined(earlier: Any, later: Any) -> Any:
    """A list or a table that is given twice is joined."""
    if isinstance(earlier, tuple):
        return earlier + later
    return earlier | later if isinstance(earlier, dict) else later


READING_FLAGS = headed("reading tables (whatever is left out is detected)", *map(_flag, fields(ReadOptions)))


def read_options(arguments: Arguments) -> ReadOptions:
    return ReadOptions.from_mapping(
        {each.name: getattr(arguments, each.name) for each in fields(ReadOptions)}
    )
