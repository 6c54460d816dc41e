"""A job file's content. Environment variables are read only when a setting is used."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpstats_jobs._engines import EngineSettings
from dpstats_jobs._ledger.accounting import Budget, Cost
from dpstats_jobs._ledger.locations import DATE_FIELD, canonical, fill_date
from dpstats_jobs.errors import JobFileError

if TYPE_CHECKING:
    from dpstats_pipeline.extension import Filter

EVENTS = ("reject", "missing", "failed", "budget_low")
_ENGINE_PATHS = ("scratch", "checkpoint", "tls_ca", "tls_cert", "tls_key")
_KEYS_OF_EVERY_ENGINE = ("scratch", "checkpoint", "storage_options")


def expand(value: Any) -> Any:
    """`value` with `${NAME}` and `${NAME:-default}` filled in from the environment, at any depth."""

    def read(variable: re.Match[str]) -> str:
        name, default = variable.groups()
        if name not in os.environ and default is None:
            raise JobFileError(
                f"The job file needs the environment variable {name}. Set it, or write ${{{name}:-default}}."
            )
        return os.environ.get(name) or default or ""

    if isinstance(value, Mapping):
        return {key: expand(item) for key, item in value.items()}
    if isinstance(value, list):
        return [expand(item) for item in value]
    return re.sub(r"\$\{(\w+)(?::-([^}]*))?\}", read, value) if isinstance(value, str) else value


def resolve(path: str, base: Path) -> str:
    """A job file's path or URL, made absolute."""
    if not (filled := expand(path)):
        raise JobFileError(f"The path {path} is empty. Give the environment variable a value.")
    return filled if "://" in filled else str(base / os.path.expanduser(filled))


def file_name(name: str) -> str:
    """A name as one harmless path segment. A digest keeps names apart that would otherwise meet."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return name if safe == name else f"{safe or 'unnamed'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    path: str  # As written.
    base: Path
    budget: Budget | None  # None for public data.
    unit: str | None
    bounds: Any
    reading: dict[str, Any]  # The keys that say how a file is read.

    @cached_property
    def template(self) -> str:
        return resolve(self.path, self.base)

    @cached_property
    def location(self) -> str:
        return canonical(self.template)

    @property
    def dated(self) -> bool:
        return DATE_FIELD.search(self.template) is not None

    def path_on(self, day: date) -> str:
        return fill_date(self.template, day)


@dataclass(frozen=True)
class Side:
    """Where one of a check's two samples comes from."""

    dataset: Dataset
    columns: tuple[str, ...] | None = None
    where: "Filter | None" = None
    days: tuple[int, int] = (0, 0)

    def dates(self, day: date) -> list[date]:
        return [day + timedelta(offset) for offset in range(self.days[0], self.days[1] + 1)]

    def paths(self, day: date) -> tuple[str, ...]:
        return tuple(self.dataset.path_on(one) for one in self.dates(day))


@dataclass(frozen=True, eq=False)
class Check:
    name: str
    test: str
    x: Side
    y: Side
    options: dict[str, Any]  # The test's keyword arguments, with this check's share of α.
    cost: Cost  # To a record that is in the test once.
    split: bool  # No row can pass the filters of both sides.

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.x, self.y


@dataclass(frozen=True)
class Notify:
    webhook: str = ""  # As written.
    on: tuple[str, ...] = EVENTS
    low_budget_nights: int = 7
    timeout: float = 10.0
    retries: int = 2


@dataclass(frozen=True, repr=False)  # Its settings may hold passwords.
class Job:
    name: str
    file: Path
    ledger_setting: str
    output_setting: str
    engine: dict[str, Any]  # As written.
    notify: Notify
    datasets: dict[str, Dataset]
    checks: tuple[Check, ...]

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
            raise JobFileError("output must be a folder, not a URL. Copy the reports on from there.")
        return Path(output)

    @property
    def folder(self) -> Path:
        """Where this job's releases and report go."""
        return self.output / file_name(self.name)

    def engine_settings(self, flags: Mapping[str, Any] | None = None) -> EngineSettings:
        """The `[engine]` table under the command's flags. A variable that is empty leaves its key out."""
        table, known = self.engine, {key.name for key in fields(EngineSettings)}
        given = {key: value for key, value in (flags or {}).items() if key in known and value is not None}
        written = table.get("kind", "spark" if "master" in table else EngineSettings.kind)
        asked = given.get("kind", "spark" if "master" in given else None)
        if asked is not None and asked != expand(written):
            table = {key: value for key, value in table.items() if key in _KEYS_OF_EVERY_ENGINE}
        filled = {key: expand(value) for key, value in table.items() if key not in given}
        for key, value in filled.items():
            if value and key in _ENGINE_PATHS and isinstance(value, str):
                filled[key] = resolve(table[key], self.file.parent)
        return EngineSettings.from_mapping(
            {key: value for key, value in filled.items() if value != ""} | given
        )
