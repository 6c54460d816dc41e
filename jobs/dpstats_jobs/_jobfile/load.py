"""From TOML to a `Job`, with everything checked that can be without the data or the environment."""

import codecs
import os
import re
import tomllib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from dpstats._statistics.options import parse_option
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.section import Section, valid_name
from dpstats_jobs._engines import ENGINE_KEYS
from dpstats_jobs._jobfile.checks import parse_checks
from dpstats_jobs._jobfile.job import EVENTS, Job, Notify
from dpstats_jobs._ledger.accounting import ACCOUNTINGS, Budget
from dpstats_jobs._ledger.locations import DATE_FIELD, ONE_DAY, names_one_day
from dpstats_jobs._ledger.periods import RENEWALS
from dpstats_jobs.errors import JobFileError
from dpstats_pipeline.extension import ReadOptions

FORMAT = 1
_LARGEST_BYTES = 2**24
# The parser's memory grows with the square of a key's parts.
_DEEP_KEY = re.compile(
    r"""(?m)(?:^|[{,])[\[ \t]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}"""
)
_JOB_KEYS = "format", "name", "ledger", "output", "state", "alpha"
_JOB_TABLES = "engine", "notify", "watch", "audits", "budgets", "datasets", "checks"
_READING_KEYS = tuple(option.name for option in fields(ReadOptions))
_DATASET_KEYS = "path", "catalog", "public", "budget", "partitioned", "unit", "bounds", "ready", "snapshot"


def load_job(path: str | os.PathLike[str]) -> Job:
    file = Path(os.path.abspath(path))
    top = Section(_parsed(file), file.name, _JOB_KEYS + _JOB_TABLES, file.parent)
    if top.get("format", int, FORMAT) != FORMAT:
        raise top.error(f"this dpstats reads only job files with format = {FORMAT}. Upgrade dpstats.")
    name = top.name()
    engine = Section(top.get("engine", dict, {}), "[engine]", ENGINE_KEYS)
    storage = engine.get("storage_options", dict, None)
    budgets = {
        key: _terms(table, f"budget {valid_name(key, 'The name of a budget')!r}", key)
        for key, table in top.get("budgets", dict, {}).items()
    }
    tables = top.get("datasets", dict, {})
    datasets = {key: _dataset(key, table, file.parent, storage, budgets) for key, table in tables.items()}
    notify, checks = _notify(top.get("notify", dict, {})), parse_checks(top, datasets)
    return Job(
        name=name,
        file=file,
        ledger_setting=top.get("ledger", str, "ledger.db"),
        output_setting=top.get("output", str, "reports"),
        state_setting=top.get("state", str, "state"),
        engine=engine.values,
        notify=notify,
        datasets=datasets,
        checks=checks,
        is_sequential=any(check.is_sequential for check in checks),
    )


def job_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            content = stream.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise JobFileError(
            f"Cannot read the job file {file}: {error.strerror}. `dpstats init TABLE` writes a new one."
        ) from None
    if len(content) > _LARGEST_BYTES:
        raise JobFileError(f"{file} is too large to be a job file. Pass the .toml file, not the data.")
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeError:
        raise JobFileError(f"{file} is not UTF-8 text. Save it as UTF-8.") from None


def _parsed(file: Path) -> dict[str, Any]:
    if _DEEP_KEY.search(text := job_text(file)):
        raise JobFileError(f"{file} has a key of more than 32 dotted parts, which is the limit. Shorten it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Put a Windows path in single quotes." if re.search("nescaped|hex", str(error)) else ""
        if file.suffix.lower() != ".toml":
            hint = " If it is a table, write a job file for it with `dpstats init`."
        raise JobFileError(f"{file} is not valid TOML: {error}.{hint}") from None


def _dataset(
    name: str, table: Any, base: Path, storage: dict[str, Any] | None, budgets: dict[str, Budget]
) -> Dataset:
    place = f"dataset {valid_name(name, 'The name of a dataset')!r}"
    section = Section(table, place, _DATASET_KEYS + _READING_KEYS)
    reading = {"storage_options": storage} | {key: table[key] for key in _READING_KEYS if key in table}
    with section.blamed():
        ReadOptions.from_mapping(reading)
        parse_option("bounds", table.get("bounds"))
        unit = parse_option("unit", table.get("unit"))
    ready = _path(section, "ready") if "ready" in table else None
    catalog = _dotted(section.get("catalog", dict)) if "catalog" in table else None
    if catalog is not None and ("path" in table or "table" not in table):
        raise section.error('with a catalog, give a table such as "NAMESPACE.TABLE", and no path.')
    path = _path(section, "path") if catalog is None else "iceberg://"
    snapshot = section.get("snapshot", bool, False)
    if snapshot and ("date_column" in table or DATE_FIELD.search(path)):
        raise section.error(
            "snapshot is for a table without dates, but this one has a date_column or a {date} in its "
            "path. Remove snapshot."
        )
    budget = _budget(section, budgets)
    return Dataset(name, path, base, budget, unit, table.get("bounds"), reading, ready, snapshot, catalog)


def _dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML makes a table of a property such as s3.endpoint."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        found |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return found


def _path(section: Section, key: str) -> str:
    path = section.get(key, str)
    if not path or not path.isprintable():
        raise section.error(
            f"{key} is empty or has a control character. Put a Windows path in single quotes."
        )
    plain = re.sub(r"\$\{[^}]*\}", "", path)
    if unknown := re.search(r"\{(date.*?|day|today|year|month|ds)\}", DATE_FIELD.sub("", plain), re.I):
        raise section.error(f"{key} has the unknown field {unknown[0]}. Use {{date}} or {{date:%Y/%m/%d}}.")
    if not names_one_day(plain):
        raise section.error(ONE_DAY)
    return path


def _budget(dataset: Section, budgets: dict[str, Budget]) -> Budget | None:
    partitioned = dataset.get("partitioned", bool, False)
    if dataset.get("public", bool, False):
        if "budget" in dataset.values:
            raise dataset.error("public data is not protected, so it takes no budget. Remove one of the two.")
        return None
    if "budget" not in dataset.values:
        raise dataset.error(
            "it has no budget. Add budget = { epsilon = 10 }, say, or public = true if it needs no privacy."
        )
    if not isinstance(name := dataset.values["budget"], str):
        return replace(_terms(name, f"the budget of {dataset.place}"), partitioned=partitioned)
    if not budgets:
        raise dataset.error(
            f"the budget {name!r} is not declared. Add a table [budgets.{name}] with its epsilon."
        )
    if partitioned:
        raise dataset.error(
            "a named budget spans all dates, since its other datasets may have the same people on any of "
            "them. Remove partitioned, or give the dataset a budget of its own."
        )
    return budgets[dataset.choice("budget", budgets)]


def _terms(table: Any, place: str, name: str | None = None) -> Budget:
    section = Section(table, place, ("epsilon", "delta", "accounting", "renews"))
    epsilon, delta = section.amount("epsilon"), section.amount("delta", 0, below=1)
    accounting = section.choice("accounting", ACCOUNTINGS, "sum")
    if accounting == "zcdp" and not delta:
        raise section.error("zcdp accounting converts to (ε, δ), so it needs a δ. Add delta = 1e-6, say.")
    renews = section.choice("renews", RENEWALS) if "renews" in section.values else None
    return Budget(epsilon, delta, accounting, renews=renews, name=name)


def _notify(table: dict[str, Any]) -> Notify:
    section, default = Section(table, "[notify]", (key.name for key in fields(Notify))), Notify()
    events = section.texts("on", default.on)
    for event in events:
        section.require_among("the event", event, EVENTS)
    nights = section.get("low_budget_nights", int, default.low_budget_nights)
    retries = section.get("retries", int, default.retries)
    if nights < 0 or not 0 <= retries <= 10:
        raise section.error("low_budget_nights must not be negative, and retries must be from 0 to 10.")
    timeout = float(section.amount("timeout", default.timeout, below=3600))
    webhook, report_url, metrics = (section.get(key, str, "") for key in ("webhook", "report_url", "metrics"))
    return Notify(webhook, events, nights, timeout, retries, section.texts("urls", ()), report_url, metrics)
