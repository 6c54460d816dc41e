"""A table's path as a first job file gives it: relative where that is short, with a field for its date."""

import glob
import os
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dpstats_pipeline.extension import anchored, is_database, without_secrets

# What may hold a secret stays in the environment.
_DATABASE, _LOGIN, _QUERY = "${DATABASE_URL}", "${DATA_LOGIN}", "${DATA_QUERY}"
VARIABLES = {_DATABASE: "the URL", _LOGIN: "the URL's USER:PASSWORD", _QUERY: "what follows the URL's ?"}

# 2026-03-01, 20260301, 2026_03_01, 2026/03/01 and year=2026/month=03/day=01.
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_./]?|/month=)([01]\d)(\2|/day=)([0-3]\d)(?!\d)")


@dataclass(frozen=True)
class DatedPath:
    template: str
    day: date  # Of the table itself.
    has_siblings: bool  # Other dates are there too, or may be.


def dataset_path(table: str, folder: Path) -> str:
    """The table's path as a job file in `folder` must give it."""
    if is_database(table):
        is_file = table.lower().startswith(("sqlite", "duckdb"))
        return anchored(table, os.getcwd()) if is_file else _DATABASE
    if "://" in table:
        scheme, _, place = without_secrets(table).rpartition("://")
        before, _, after = table.rpartition(place)
        login, query = f"{_LOGIN}@" * before.endswith("@"), f"?{_QUERY}" * bool(after)
        return f"{scheme}://{login}{place}{query}"
    path = Path(os.path.abspath(table))
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def dated_path(path: str, folder: Path) -> DatedPath | None:
    """The last date in the path is the table's. It becomes a field wherever it occurs, however spelled."""
    dates = {match: day for match in _DATE.finditer(path) if (day := _date_of(match))}
    if not dates:
        return None
    day, template, series = list(dates.values())[-1], path, path
    for match in (match for match, own in dates.items() if own == day):
        spelling = f"%Y{match[2]}%m{match[4]}%d"
        template = template.replace(match[0], "{date}" if spelling == "%Y-%m-%d" else f"{{date:{spelling}}}")
        series = series.replace(match[0], re.sub(r"\d", "[0-9]", match[0]))
    others = "://" in path or len(glob.glob(series, root_dir=folder)) > len(glob.glob(path, root_dir=folder))
    return DatedPath(template, day, others)


def _date_of(match: re.Match[str]) -> date | None:
    try:
        return date(int(match[1]), int(match[3]), int(match[5]))
    except ValueError:
        return None
