"""Paths and URLs, as a file system that every worker can reopen."""

import os
from collections.abc import Mapping
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dpstats.errors import OptionError

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None


def resolve(
    location: Location, storage_options: StorageOptions = None
) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the absolute path within it."""
    url = os.fspath(location)
    if "://" not in url:
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(url))
    try:
        files, path = fsspec.core.url_to_fs(url, **(storage_options or {}))
    except (ImportError, ValueError) as error:
        raise OptionError(f"Cannot open {url.partition('://')[0]}:// locations: {error}") from None
    return files, path


def is_local(files: fsspec.AbstractFileSystem) -> bool:
    return isinstance(files, LocalFileSystem)
