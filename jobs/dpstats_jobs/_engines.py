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
from dpstats_jobs._auto_engine import AutoEngine

ENGINES = ("auto", "threads", "dask", "spark")


class Setting(NamedTuple):
    """A key of [engine], and the flag of the same name. A job file's Path starts at that file's folder."""

    holds: type
    metavar: str
    help: str
    engines: tuple[str, ...] = ("dask",)


SETTINGS = {
    "workers": Setting(int, "N", "how many local threads or processes (default: one per core)", ENGINES),
    "scratch": Setting(
        Path,
        "FOLDER|URL",
        "where large data is staged; every worker must reach it (default: the temporary folder)",
        ENGINES,
    ),
    "checkpoint": Setting(Path, "FOLDER", "save progress there, and resume from it when run again", ENGINES),
    "storage_options": Setting(dict, "JSON", "fsspec settings for remote paths", ENGINES),
    "memory_limit": Setting(
        object, "SIZE", "the memory of each local Dask worker or Spark task, such as 2GiB", ("dask", "spark")
    ),
    "address": Setting(str, "ADDRESS", "the address of a running Dask scheduler"),
    "tls_ca": Setting(Path, "FILE", "the certificate authority of a tls:// scheduler"),
    "tls_cert": Setting(Path, "FILE", "the certificate that this client shows to a tls:// scheduler"),
    "tls_key": Setting(Path, "FILE", "the private key of that certificate"),
    "jobqueue": Setting(dict, "JSON", "start Dask workers as SLURM or PBS jobs with these settings"),
    "worker_wait": Setting(int, "SECONDS", "fail once Dask has had no worker for this long (default: 60)"),
    "master": Setting(
        str, "URL", "a Spark master, spark://host:7077, or a Spark Connect server, sc://host", ("spark",)
    ),
}
ENGINE_KEYS = ("kind", *SETTINGS)


def flag_of(setting: str) -> str:
    return "--scheduler" if setting == "address" else f"--{setting.replace('_', '-')}"


class EngineSettings:
    """Its text shows no setting, since an address may hold a token.

    Its `kind` stays "auto" only if no setting asks for a cluster.
    """

    def __init__(self, kind: str = "auto", **values: Any) -> None:
        kind = one_of(*ENGINES)("engine", kind)
        for name, value in values.items():
            if SETTINGS[name].holds is dict and not isinstance(value, Mapping):
                raise OptionError(
                    f'The engine\'s {name} must be a table of settings, such as {{ key = "value" }}.'
                )
            if SETTINGS[name].holds in (str, Path) and not isinstance(value, str | os.PathLike):
                raise OptionError(f"The engine's {name} must be text. Put it in quotes.")
        self.kind, self.values = _asked_for(values) if kind == "auto" else kind, values
        for name in values:
            if self.kind not in (engines := SETTINGS[name].engines):
                raise OptionError(
                    f"The setting {name} is for the {' or '.join(engines)} engine, but the engine is "
                    f"{self.kind}. Drop that setting ({flag_of(name)}), or pass --engine {engines[0]}."
                )

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "EngineSettings":
        return cls(**{key: flags[key] for key in ENGINE_KEYS if flags.get(key) is not None})


def _asked_for(values: Mapping[str, Any]) -> str:
    """The cluster that a setting needs, or else "auto". Threads take only a local folder as scratch."""
    if values.get("master"):
        return "spark"
    needs_dask = any("threads" not in SETTINGS[name].engines for name in values)
    return "dask" if needs_dask or "://" in str(values.get("scratch")) else "auto"


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    """No cluster is started until the engine is first used. Progress is shown on a terminal."""
    given: dict[str, Any] = settings.values | {"progress": sys.stderr.isatty()}
    if settings.kind in ("auto", "threads"):
        given.pop("storage_options", None)  # They serve only the input.
        yield (AutoEngine if settings.kind == "auto" else ThreadEngine)(**given)
        return
    import dpstats_pipeline

    cluster = dpstats_pipeline.DaskEngine if settings.kind == "dask" else dpstats_pipeline.SparkEngine
    with cluster(given.pop("address" if settings.kind == "dask" else "master", None), **given) as engine:
        yield engine
