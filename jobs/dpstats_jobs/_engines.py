"""Choose and build an engine, from flags or from a job file's [engine] table."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
ENGINES = tuple(_SETTINGS)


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
        one_of(*ENGINES)("engine", self.kind)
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
    def from_flags(cls, flags: Mapping[str, Any]) -> "EngineSettings":
        given = {each.name: flags.get(each.name) for each in fields(cls)}
        return cls.from_mapping({name: value for name, value in given.items() if value is not None})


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
