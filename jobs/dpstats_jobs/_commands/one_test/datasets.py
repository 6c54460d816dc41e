"""A single test's arguments as the keys of a check on a job's datasets."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import Any

from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import Arguments, dashed
from dpstats_jobs._commands.one_test.inputs import require_two_sides
from dpstats_jobs._commands.one_test.procedure import options_of
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.locations import DATE_FIELD, covers, fill_date
from dpstats_pipeline.extension import ReadOptions, address_of, canonical, is_database, without_secrets

_DIGITS = {"%Y": 4, "%y": 2, "%m": 2, "%d": 2, "%j": 3}
_NOT_ONLY_FOR_READING = ("storage_options", "allow_missing_chunks")


@dataclass(frozen=True)
class NamedData:
    """What X, Y or a reference stands for."""

    dataset: Dataset
    date: date | None  # None if the dataset has no dates.


def named_data(arguments: Arguments, job: Job) -> list[NamedData]:
    for option in fields(ReadOptions):
        given = getattr(arguments, option.name)
        if option.name not in _NOT_ONLY_FOR_READING and given is not None and given is not False:
            raise OptionError(
                "With --job, the job file says how a dataset is read. Drop "
                f"{dashed(option.name)}, and set {option.name} in the dataset's table."
            )
    if arguments.dates or arguments.y_dates or arguments.y_table:
        raise OptionError(
            "--dates, --y-dates and --y-table do not work with --job. Name the job's datasets, and give "
            "--date. To compare two dates of one table, add a check with days to the job file."
        )
    day = parse_date(arguments.date)
    return [_find(word, job, day) for word in (arguments.x, arguments.y) if word is not None]


def named_references(arguments: Arguments, job: Job) -> list[NamedData]:
    return [
        _find(word, job, parse_date(arguments.date)) for word in [arguments.reference] if word is not None
    ]


def check_keys(arguments: Arguments, job: Job) -> tuple[dict[str, Any], date | None]:
    """The check, and its date: the latest of its data's."""
    data = named_data(arguments, job)
    keys = {"name": f"dpstats {arguments.test}", "test": arguments.test, **options_of(arguments)}
    entry = arguments.entry
    require_two_sides(arguments, len(data))
    if entry.arrangement == "pairs":
        columns = [arguments.x_columns, arguments.y_columns]
    else:
        columns = [arguments.columns] * (2 if entry.arrangement == "samples" else 1)
        keys["split"] = arguments.split
    sides = list(zip(entry.inputs, (data[0], data[-1]), columns, strict=False))
    sides += zip(entry.references, named_references(arguments, job), [None], strict=False)
    day = max((one.date for _, one, _ in sides if one.date), default=None)
    for key, one, names in sides:
        offset = (one.date - day).days if one.date and day else 0
        keys[key] = {"dataset": one.dataset.name, "columns": names, "days": [offset, offset]}
    return keys, day


def _find(word: str, job: Job, day: date) -> NamedData:
    if (dataset := job.datasets.get(word)) is not None:
        return NamedData(dataset, day if dataset.dated else None)
    found = [one for dataset in job.datasets.values() if (one := _at_path(word, dataset, day))]
    if len(found) == 1:
        return found[0]
    shown = without_secrets(word)
    if found:
        names = " and ".join(repr(one.dataset.name) for one in found)
        raise OptionError(f"{shown} is the path of datasets {names}. Give one of those names in its place.")
    for dataset in job.datasets.values():
        if covers(dataset.location, canonical(word)):
            raise OptionError(
                f"{shown} is only a part of dataset {dataset.name!r}. Give that name, or add the part to the "
                "job file as a dataset with the same budget, which the two then share."
            )
    raise OptionError(
        f"{shown} is none of the datasets of {job.file.name} ({', '.join(job.datasets)}), so no budget would "
        "pay for it. Give a dataset's name or path, or add it to the job file."
    )


def _at_path(path: str, dataset: Dataset, tonight: date) -> NamedData | None:
    table = dataset.reading.get("table")
    if is_database(path) and not is_database(dataset.template):
        return None
    real = address_of(path, table)
    if dataset.date_column or not dataset.dated:
        return NamedData(dataset, tonight if dataset.dated else None) if real == dataset.location else None
    # A date's file may itself be a link to a file elsewhere.
    for template, spelled in ((dataset.location, real), (dataset.template, os.path.abspath(path))):
        if (day := _date_in(spelled, template)) and canonical(dataset.path_on(day)) == real:
            return NamedData(dataset, day)
    return None


def _date_in(path: str, template: str) -> date | None:
    """The date for which `template` gives this path."""
    marked = DATE_FIELD.sub(lambda field: re.sub("%.", "\0\\g<0>\0", field[1] or "%Y-%m-%d"), template)
    pieces = marked.split("\0")  # Text and directives take turns.
    pattern = "".join(
        rf"(\d{{{_DIGITS.get(piece, 0)}}})" if at % 2 else re.escape(piece) for at, piece in enumerate(pieces)
    )
    if match := re.fullmatch(pattern, path):
        values = dict(zip(pieces[1::2], match.groups(), strict=True))
        with suppress(ValueError):
            day = datetime.strptime(" ".join(values.values()), " ".join(values)).date()
            return day if fill_date(template, day) == path else None
    return None
