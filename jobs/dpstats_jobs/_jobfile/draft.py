"""A first job file for a table. It pins how the table is read, and holds none of its values."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import tomlkit

from dpstats_jobs._jobfile.load import FORMAT
from dpstats_pipeline.extension import Description, ReadOptions

_BOUNDS_SHOWN = 3


def _value(value: Any) -> str:
    return tomlkit.item(value).as_string()


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def dataset_path(table: str, folder: Path) -> str:
    """The table's path as a job file in `folder` must give it."""
    if "://" in table:
        return table
    path = Path(os.path.abspath(table))
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def with_date_field(path: str, folder: Path) -> str:
    """The path with `{date}` for the last date in it, if the table is one of a dated series."""
    dates = re.findall(r"(?<!\d)\d{4}-[01]\d-[0-3]\d(?!\d)", path)
    if not dates:
        return path
    series = path.replace(dates[-1], "????-??-??")
    if "://" in path or len(glob.glob(series, root_dir=folder)) > len(glob.glob(path, root_dir=folder)):
        return path.replace(dates[-1], "{date}")
    return path


def draft(
    name: str, path: str, options: ReadOptions, found: Description, unit: str | None, plain: bool
) -> str:
    kinds = {column.name: "categorical" if column.name == unit else column.kind for column in found.columns}
    numbers = [name for name, kind in kinds.items() if kind == "numeric"][:_BOUNDS_SHOWN]
    bounds = (
        "[LOW, HIGH]" if plain else f"{{ {', '.join(f'{_key(name)} = [LOW, HIGH]' for name in numbers)} }}"
    )
    lines = [
        "# Review this file, try it with `dpstats plan`, and then use `dpstats run`.",
        "# Everything in it is treated as public: never choose a setting by looking at the data.",
        f"format = {FORMAT}",
        f"name = {_value(name)}",
        'ledger = "ledger.db"  # Back it up: it is the only record of what was spent.',
        'output = "reports"',
        "alpha = 0.05  # The chance of any false alarm in one run.",
        "",
        "[datasets.data]",
        f"path = {_value(path)}  # {{date}} in a path stands for the run's date.",
        "budget = { epsilon = 10 }  # For all runs together. The first run fixes it.",
        f"unit = {_value(unit)}"
        if unit
        else '# unit = "COLUMN"  # Who a row is about, if people have several.',
    ]
    if numbers:
        lines += [
            "# Limits known from outside the data are free. Without them, part of each ε buys scales."
            if not plain
            else "# Limits known from outside the data put the columns on one scale.",
            f"# bounds = {bounds}",
        ]
    lines += [f"{key} = {_value(value)}" for key, value in _reading(options, found).items()]
    if options.storage_options:
        lines.append(
            '# storage_options = { key = "${VARIABLE}" }  # Add yours; keep secrets out of this file.'
        )
    if not plain:
        lines += ["", "# Check these. Codes and identifiers are categorical, even when they are numbers."]
        lines.append("[datasets.data.kinds]")
        for column in found.columns:
            unsure = column.missing == found.rows and column.kind_from == "inferred"
            note = "  # A guess: no value to tell from." if unsure else ""
            lines.append(f"{_key(column.name)} = {_value(kinds[column.name])}{note}")
    tested = {name: kind for name, kind in kinds.items() if name != unit}
    check = _daily_check(tested) if "{date}" in path else _dependence_check(list(tested))
    return "\n".join([*lines, "", *check, ""])


def _reading(options: ReadOptions, found: Description) -> dict[str, Any]:
    """The overrides that were given, and the conventions that would otherwise depend on the values."""
    default = ReadOptions()
    pinned: dict[str, Any] = {
        key: found.reading[key] for key in ("decimal", "date_order") if key in found.reading
    }
    if found.reading.get("header_line", 0) is None:
        pinned["no_header"] = True
    for key in (option.name for option in fields(ReadOptions)):
        value = getattr(options, key)
        if value != getattr(default, key) and key not in ("kinds", "categorical", "storage_options"):
            pinned[key] = value
    return pinned


def _daily_check(kinds: Mapping[str, str]) -> list[str]:
    timeless = [name for name, kind in kinds.items() if kind != "datetime"]
    columns = f", columns = {_value(timeless)}" if 0 < len(timeless) < len(kinds) else ""
    left_out = "# Columns of dates are left out: one that follows the file's date always differs."
    return [
        "# Does each date's data differ from that of the day before? A record may be in both, which",
        "# doubles the charge, unless the data has a unit or partitioned = true (nobody on two dates).",
        *([left_out] if columns else []),
        "[[checks]]",
        'name = "day-on-day"',
        'test = "mmd"',
        f'x = {{ dataset = "data", days = [-1, -1]{columns} }}',
        f'y = {{ dataset = "data"{columns} }}',
        "epsilon = 0.5",
    ]


def _dependence_check(columns: list[str]) -> list[str]:
    comparison = [
        "# To compare the table with a public one:",
        "# [datasets.reference]",
        '# path = "PATH"',
        "# public = true",
        "#",
        "# [[checks]]",
        '# name = "drift"',
        '# test = "mmd"',
        '# x = { dataset = "reference" }',
        '# y = { dataset = "data" }',
        "# epsilon = 1",
    ]
    if len(columns) < 2:
        return comparison
    return [
        "# A check to start from: does the last column depend on the others?",
        "[[checks]]",
        'name = "dependence"',
        'test = "hsic"',
        'x = { dataset = "data" }  # Every other column, unless you add columns = [...].',
        f'y = {{ dataset = "data", columns = {_value(columns[-1:])} }}',
        "epsilon = 1",
        "",
        *comparison,
    ]
