"""Choose and build an engine, from flags or from a job file's [engine] table."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from dpstats._execution.threads import ThreadEngine
from dpstats.errors import OptionError
from dpstats.extension import Engine, one_of

ENGINES = ("dask", "threads", "spark")


class Setting(NamedTuple):
    """A key of [engine], and the flag of the same name. A job file's Path starts at that file's folder."""

    holds: type
    metavar: str
    help: str
    engines: tuple[str, ...] = ("dask",)


SETTINGS = {
    "address": Setting(str, "ADDRESS", "the address of a running Dask scheduler"),
    "master": Setting(str, "URL", "a Spark master, spark://host:7077, or Connect, sc://host", ("spark",)),
    "workers": Setting(int, "N", "local workers (default: one per core)", ENGINES),
    "memory_limit": Setting(object, "SIZE", "of a local worker or Spark task, as in 2GiB", ("dask", "spark")),
    "scratch": Setting(Path, "FOLDER|URL", "shared by all workers (default: the temporary folder)", ENGINES),
    "checkpoint": Setting(Path, "FOLDER", "save progress there, and go on from it when run again", ENGINES),
    "tls_ca": Setting(Path, "FILE", "the certificate authority of a tls:// scheduler"),
    "tls_cert": Setting(Path, "FILE", "this client's certificate"),
    "tls_key": Setting(Path, "FILE", "its private key"),
    "jobqueue": Setting(dict, "JSON", "start Dask workers as SLURM or PBS jobs"),
    "worker_wait": Setting(int, "SECONDS", "how long Dask may have no worker (default: 60)"),
    "storage_options": Setting(dict, "JSON", "fsspec settings for remote paths", ENGINES),
}
ENGINE_KEYS = ("kind", *SETTINGS)


class EngineSettings:
    """Its text shows no setting, since an address may hold a token."""

    def __init__(self, kind: str | None = None, **values: Any) -> None:
        implied = "spark" if values.get("master") else "dask"
        self.kind, self.values = one_of(*ENGINES)("engine", implied if kind is None else kind), values
        for name, value in values.items():
            setting = SETTINGS[name]
            if setting.holds is dict and not isinstance(value, Mapping):
                raise OptionError(f"The engine's {name} must be a table of settings.")
            if setting.holds in (str, Path) and not isinstance(value, str | os.PathLike):
                raise OptionError(f"The engine's {name} must be text.")
            if self.kind not in setting.engines:
                shown = "A scheduler's address" if name == "address" else name
                raise OptionError(
                    f"{shown} is for the {' or '.join(setting.engines)} engine, and this one is {self.kind}. "
                    "Drop it, or change --engine."
                )

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "EngineSettings":
        return cls(**{key: flags[key] for key in ENGINE_KEYS if flags.get(key) is not None})


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    """No cluster is started until the engine is first used. Progress is shown on a terminal."""
    given: dict[str, Any] = settings.values | {"progress": sys.stderr.isatty()}
    if settings.kind == "threads":
        given.pop("storage_options", None)  # They serve only the input.
        yield ThreadEngine(**given)
        return
    import dpstats_pipeline

    cluster = dpstats_pipeline.DaskEngine if settings.kind == "dask" else dpstats_pipeline.SparkEngine
    with cluster(given.pop("address" if settings.kind == "dask" else "master", None), **given) as engine:
        yield engine
