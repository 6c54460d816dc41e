"""Choose and build an engine, from flags or from a job file's [engine] table."""

import argparse
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from typing import Any

from dpstats.errors import OptionError
from dpstats.extension import Engine, ThreadEngine, one_of, suggest

_SHARED = ("workers", "scratch", "checkpoint")
_SETTINGS = {
    "dask": (*_SHARED, "address", "memory_limit", "jobqueue", "worker_wait", "tls_ca", "tls_cert", "tls_key"),
    "threads": _SHARED,
    "spark": (*_SHARED, "master", "memory_limit"),
}


@dataclass(frozen=True)
class EngineSettings:
    kind: str = "dask"
    address: str | None = None
    master: str | None = field(default=None, repr=False)  # A Spark Connect address may hold a token.
    workers: int | None = None
    memory_limit: str | None = None
    scratch: str | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    checkpoint: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    jobqueue: Mapping[str, Any] | None = None
    worker_wait: int | None = None

    def __post_init__(self) -> None:
        one_of(*_SETTINGS)("engine", self.kind)
        for name, value in vars(self).items():
            if value is None or name == "kind":
                continue
            if name in ("storage_options", "jobqueue") and not isinstance(value, Mapping):
                raise OptionError(f"The engine's {name} must be a table of settings.")
            is_text = name not in ("storage_options", "jobqueue", "workers", "memory_limit", "worker_wait")
            if is_text and not isinstance(value, str | os.PathLike):
                raise OptionError(f"The engine's {name} must be text.")
            # The input may be remote whatever the engine is.
            if name not in (*_SETTINGS[self.kind], "storage_options"):
                kinds = " or ".join(kind for kind, names in _SETTINGS.items() if name in names)
                shown = "A scheduler's address" if name == "address" else name
                raise OptionError(
                    f"{shown} is for the {kinds} engine, and this one is {self.kind}. "
                    "Drop it, or change --engine."
                )

    @classmethod
    def from_mapping(cls, table: Mapping[str, Any]) -> "EngineSettings":
        known = [each.name for each in fields(cls)]
        for key in table.keys() - set(known):
            raise OptionError(f"There is no engine setting {key!r}. {suggest(key, known)}")
        return cls(**{"kind": "spark" if table.get("master") else cls.kind, **table})

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "EngineSettings":
        given = {each.name: getattr(arguments, each.name, None) for each in fields(cls)}
        return cls.from_mapping({name: value for name, value in given.items() if value is not None})


def add_engine_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where it runs").add_argument
    add("--engine", dest="kind", choices=tuple(_SETTINGS), help="default: dask, on a cluster of its own")
    add("--scheduler", dest="address", help="the address of a running Dask scheduler")
    add("--master", help="a Spark master or Spark Connect server, such as spark://host:7077 or sc://host")
    add("--workers", type=int, help="local workers (default: one per core)")
    add("--memory-limit", metavar="SIZE", help="for each local worker or Spark task, such as 2GiB")
    add("--scratch", help="a folder or URL that all workers share (default: the temporary folder)")
    add("--checkpoint", metavar="DIR", help="save progress there, and go on from it when run again")
    add("--tls-ca", metavar="FILE", help="the certificate authority of a tls:// scheduler")
    add("--tls-cert", metavar="FILE", help="this client's certificate")
    add("--tls-key", metavar="FILE", help="its private key")
    add("--jobqueue", type=_table, metavar="JSON", help="start Dask workers as SLURM or PBS jobs")
    add("--worker-wait", type=int, metavar="SECONDS", help="how long Dask may have no worker (default: 60)")
    with suppress(argparse.ArgumentError):  # The flags for reading tables include it.
        add("--storage-options", type=_table, metavar="JSON", help="fsspec settings for remote paths")


def _table(text: str) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(table := json.loads(text), dict):
            return table
    raise argparse.ArgumentTypeError('give a JSON object, such as {"key": "value"}')


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    """No cluster is started until the engine is first used. Progress is shown on a terminal."""
    given = {name: getattr(settings, name) for name in _SETTINGS[settings.kind]}
    given["progress"] = sys.stderr.isatty()
    if settings.kind == "threads":
        yield ThreadEngine(**given)
        return
    import dpstats_pipeline

    given["storage_options"] = settings.storage_options
    with (
        dpstats_pipeline.DaskEngine(given.pop("address"), **given)
        if settings.kind == "dask"
        else dpstats_pipeline.SparkEngine(given.pop("master"), **given)
    ) as engine:
        yield engine
