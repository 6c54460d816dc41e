"""A job file's content. Environment variables are read only when a setting is used."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpstats_jobs._checks.check import Check
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.environment import expand, resolve
from dpstats_jobs._config.schedule import is_due
from dpstats_jobs._engines import ENGINE_KEYS, SETTINGS, EngineSettings
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident, incidents_of
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs.errors import JobFileError

if TYPE_CHECKING:
    from dpstats_pipeline.extension import SummaryStore

EVENTS = ("reject", "missing", "failed", "untested", "budget_low", "schema", "explained")
_KEYS_OF_EVERY_ENGINE = ("scratch", "checkpoint", "storage_options")


def file_name(name: str) -> str:
    """A name as one harmless path segment. A digest keeps names apart that would otherwise meet."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return name if safe == name else f"{safe or 'unnamed'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@dataclass(frozen=True, repr=False)
class Notify:
    webhook: str = ""  # As written.
    on: tuple[str, ...] = EVENTS
    low_budget_nights: int = 7
    timeout: float = 10.0
    retries: int = 2
    urls: tuple[str, ...] = ()  # As written, like the two below.
    report_url: str = ""
    metrics: str = ""


@dataclass(frozen=True, repr=False)  # Its settings may hold passwords.
class Job:
    name: str
    file: Path
    ledger_setting: str
    output_setting: str
    state_setting: str
    engine: dict[str, Any]  # As written.
    notify: Notify
    datasets: dict[str, Dataset]
    checks: tuple[Check, ...]
    is_sequential: bool  # One of the file's checks is, so all dates and ad-hoc checks take turns.

    @property
    def ledger(self) -> str | Path:
        """A SQLite file, or a database's URL."""
        setting = expand(self.ledger_setting)
        if re.search(r"password\s*=|^postgres(ql)?:/|:.*@.*:\d", setting):
            return setting  # Even a malformed URL must never become a file's name.
        address = resolve(re.sub("^sqlite:///", "", self.ledger_setting), self.file.parent)
        return address if "://" in address else Path(address)

    @property
    def output(self) -> Path:
        output = resolve(self.output_setting, self.file.parent)
        if "://" in output:
            raise JobFileError(
                f"In {self.file.name}: output is a URL. Give a local folder, and upload from there."
            )
        return Path(output)

    def state(self) -> "SummaryStore":
        """Where its checks keep what is as sensitive as the data."""
        from dpstats_pipeline.extension import SummaryStore

        place = resolve(self.state_setting, self.file.parent)
        if "://" not in place and Path(place).resolve().is_relative_to(self.output.resolve()):
            raise JobFileError(
                f"In {self.file.name}: the state folder holds private data, so it cannot lie among the "
                "reports. Set state to a folder outside output."
            )
        return SummaryStore(place, expand(self.engine.get("storage_options")) if "://" in place else None)

    @property
    def metrics(self) -> Path | None:
        """The file for Prometheus, if the job has one."""
        if not expand(self.notify.metrics):
            return None
        path = resolve(self.notify.metrics, self.file.parent)
        if "://" in path or not path.endswith(".prom"):
            raise JobFileError("In [notify]: metrics must be a local file whose name ends in .prom.")
        return Path(path)

    def require_checks(self) -> None:
        if not self.checks:
            raise JobFileError(
                f"In {self.file.name}: to be run, a job needs at least one check, each under a heading "
                "[[checks]]."
            )

    @property
    def has_rounds(self) -> bool:
        return any(check.asking.price for check in self.checks)

    def incidents(self, ledger: Ledger) -> list[Incident]:
        """They follow the data, whatever the job and its datasets were called when they began."""
        return incidents_of(ledger, self.name, {name: one.location for name, one in self.datasets.items()})

    def untested(self, decisions: Iterable[Decision]) -> list[Decision]:
        """Those of checks that were due, and tested nothing."""
        every = {check.name: check.every for check in self.checks}
        return [one for one in decisions if not one.tested and is_due(every[one.name], one.date)]

    def lock_name(self, day: date) -> str:
        return f"run {self.name}" if self.is_sequential else f"run {self.name} {day}"

    @property
    def folder(self) -> Path:
        """Where this job's releases and report go."""
        return self.output / file_name(self.name)

    def engine_settings(self, flags: Mapping[str, Any] | None = None) -> EngineSettings:
        """The `[engine]` table under the command's flags. A variable that is empty leaves its key out."""
        table = self.engine
        given = {
            key: value for key, value in (flags or {}).items() if key in ENGINE_KEYS and value is not None
        }
        asked = given.get("kind", "spark" if "master" in given else None)
        if asked is not None and asked not in _engines_meant_by(table):
            table = {key: value for key, value in table.items() if key in _KEYS_OF_EVERY_ENGINE}
        filled = {key: expand(value) for key, value in table.items() if key not in given}
        for key, value in filled.items():
            if value and isinstance(value, str) and key in SETTINGS and SETTINGS[key].holds is Path:
                filled[key] = resolve(table[key], self.file.parent)
        return EngineSettings(**{key: value for key, value in filled.items() if value != ""} | given)


def _engines_meant_by(table: Mapping[str, Any]) -> tuple[str, ...]:
    """The kinds of engine that all the keys of an `[engine]` table were written for."""
    kind = expand(table.get("kind")) or "auto"
    return (kind, "spark" if "master" in table else "dask") if kind == "auto" else (kind,)
