"""The flags that say where a command runs: one for each field of `EngineSettings`."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import Flag, section
from dpstats_jobs._engines import ENGINES


def _table(text: str) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(table := json.loads(text), dict):
            return table
    raise OptionError('give a JSON object, such as {"key": "value"}')


def _joined_tables(texts: Sequence[str]) -> dict[str, Any]:
    return {key: value for text in texts for key, value in _table(text).items()}


ENGINE_FLAGS = section(
    "where it runs",
    Flag("--engine", "kind", type=click.Choice(ENGINES), help="default: dask, on a cluster of its own"),
    Flag("--scheduler", "address", metavar="ADDRESS", help="the address of a running Dask scheduler"),
    Flag("--master", help="a Spark master or Spark Connect server, such as spark://host:7077 or sc://host"),
    Flag("--workers", type=int, help="local workers (default: one per core)"),
    Flag("--memory-limit", metavar="SIZE", help="for each local worker or Spark task, such as 2GiB"),
    Flag("--scratch", help="a folder or URL that all workers share (default: the temporary folder)"),
    Flag("--checkpoint", metavar="DIR", help="save progress there, and go on from it when run again"),
    Flag("--tls-ca", metavar="FILE", help="the certificate authority of a tls:// scheduler"),
    Flag("--tls-cert", metavar="FILE", help="this client's certificate"),
    Flag("--tls-key", metavar="FILE", help="its private key"),
    Flag("--jobqueue", read=_table, metavar="JSON", help="start Dask workers as SLURM or PBS jobs"),
    Flag("--worker-wait", type=int, metavar="SECONDS", help="how long Dask may have no worker (default: 60)"),
    Flag(
        "--storage-options",
        multiple=True,
        read=_joined_tables,
        metavar="JSON",
        help="fsspec settings for remote paths",
    ),
)
