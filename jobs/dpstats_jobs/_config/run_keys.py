"""What makes two runs the same run.

A key holds the job file's own words and no default, so it is the same on every machine and in every
version. Changing what goes into it would charge each stored date again.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any
from urllib.parse import parse_qsl

from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_pipeline.extension import is_database, without_secrets

# The settings that say which data is meant. Any other may be a secret.
_OF_DATABASE = "catalog", "database", "db", "dbname", "host", "schema"
_OF_CATALOG = "name", "uri", "warehouse"


def run_key(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(_plain(parts), sort_keys=True).encode()).hexdigest()


def side_identity(side: Side) -> list[Any]:
    optional = {"step": side.step, "dates": side.fixed, "exclude": side.exclude, "split": side.half}
    optional = {key: value for key, value in optional.items() if value not in (1, None, ())}
    return [
        _place(side.dataset),
        side.dataset.public_reading,
        side.dataset.bounds,
        side.columns,
        side.where,
        side.days,
        *([optional] if optional else []),
    ]


def _place(dataset: Dataset) -> Any:
    """A new password for a database or a catalog makes no new run."""
    path = dataset.path.removeprefix("./")
    found = re.search(r"([\w+]+)://.*", path)
    if found and is_database(found[0]) and not found[1].lower().startswith(("postgres", "sqlite")):
        given = dataset.catalog or dict(parse_qsl(found[0].partition("?")[2]))
        kept = _OF_CATALOG if found[1].lower() == "iceberg" else _OF_DATABASE
        settings = {key: without_secrets(str(value)) for key, value in given.items() if key.lower() in kept}
        return [path[: found.start()] + without_secrets(found[0]), settings]
    return without_secrets(path) if re.search(r"\bpostgres[\w+]*://", path, re.IGNORECASE) else path


def _plain(value: Any) -> Any:
    """JSON values, in which 1, 1.0 and 1e0 are spelled alike."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Fraction) or (isinstance(value, float) and not value.is_integer()):
        value = float(value)
    return int(value) if isinstance(value, int | float) and value % 1 == 0 else str(value)
