"""The flags that say where a command runs: one for each key of a job file's [engine] table."""

import json
from collections.abc import Sequence
from typing import Any

import click

from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import Flag, headed
from dpstats_jobs._engines import ENGINES, SETTINGS, Setting, flag_of


def _joined_tables(texts: Sequence[str]) -> dict[str, Any]:
    try:
        return {key: value for text in texts for key, value in json.loads(text).items()}
    except (ValueError, AttributeError):
        raise OptionError('give a JSON object, such as {"key": "value"}') from None


def _flag(name: str, setting: Setting) -> Flag:
    flag = flag_of(name)
    if setting.holds is dict:
        return Flag(flag, multiple=True, read=_joined_tables, metavar=setting.metavar, help=setting.help)
    kind = int if setting.holds is int else str
    return Flag(flag, name, type=kind, metavar=setting.metavar, help=setting.help)


ENGINE_FLAGS = headed(
    "where it runs",
    Flag(
        "--engine",
        "kind",
        type=click.Choice(ENGINES),
        help="auto, the default, uses threads of this process unless another flag asks for a cluster",
    ),
    *(_flag(name, setting) for name, setting in SETTINGS.items()),
)
