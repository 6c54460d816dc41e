"""Choose and build an engine, from flags or from a job file's [engine] table."""

import argparse
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

from dpstats._execution.engine import Engine
from dpstats._execution.threads import ThreadEngine
from dpstats._suggestions import suggest
from dpstats._values import one_of
from dpstats.errors import OptionError

_KINDS = ("dask", "threads")


@dataclass(frozen=True)
class EngineSettings:
    kind: str = "dask"
    address: str | None = None
    workers: int | None = None
    memory_limit: str | None = None
    scratch: str | None = None
    storage_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        one_of(*_KINDS)("engine", self.kind)
        if self.kind != "dask" and (self.address or self.memory_limit):
            raise OptionError("A scheduler's address and a memory limit apply to the Dask engine only.")

    @classmethod
    def from_mapping(cls, table: Mapping[str, Any]) -> "EngineSettings":
        known = [field.name for field in fields(cls)]
        for key in table.keys() - set(known):
            raise OptionError(f"There is no engine setting {key!r}. {suggest(key, known)}")
        return cls(**table)

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "EngineSettings":
        given = {field.name: getattr(arguments, field.name, None) for field in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})


def add_engine_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs")
    group.add_argument("--engine", dest="kind", choices=_KINDS, help="default: dask, on a cluster of its own")
    group.add_argument("--scheduler", dest="address", help="the address of a running Dask scheduler")
    group.add_argument("--workers", type=int, help="local workers (default: one per core)")
    group.add_argument("--memory-limit", help="for each local worker, such as 2GiB")
    group.add_argument(
        "--scratch", help="a folder or URL that all workers share (default: the temporary folder)"
    )


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    """No cluster is started until the engine is first used. Progress is shown on a terminal."""
    progress = sys.stderr.isatty()
    if settings.kind == "threads":
        yield ThreadEngine(settings.workers, scratch=settings.scratch, progress=progress)
        return
    from dpstats_pipeline import DaskEngine

    with DaskEngine(
        settings.address,
        workers=settings.workers,
        memory_limit=settings.memory_limit,
        scratch=settings.scratch,
        storage_options=settings.storage_options,
        progress=progress,
    ) as engine:
        yield engine
