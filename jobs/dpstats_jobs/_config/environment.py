"""Settings that the environment fills in. They are read only when they are used."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dpstats_jobs.errors import JobFileError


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
