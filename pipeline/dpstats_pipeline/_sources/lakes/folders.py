"""Telling the folder of a Delta or Iceberg table from a folder of plain files."""

import functools
import os
import posixpath
import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import fsspec

from dpstats.errors import DataError
from dpstats_pipeline._sources.addresses import ICEBERG_METADATA
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.registry import SOURCES, SourceEntry
from dpstats_pipeline._storage import is_local, is_service, overlapped, reaching, resolve
from dpstats_pipeline._urls import layers, without_secrets

# The folder in which a format lists a table's current files, and how the names in it end.
_LOGS = {
    "Delta": ("_delta_log", re.compile(r"/\d{20}\.[^/]+$")),
    "Iceberg": ("metadata", ICEBERG_METADATA),
    "Hudi": (".hoodie", re.compile(r"/hoodie\.properties$")),
}
_REMEMBERED_SECONDS = 60  # The files of a window's dates lie below the same remote folders.


def entry_for_lake(url: str, settings: Mapping[str, Any] | None) -> SourceEntry | None:
    """The entry for a table's own folder, or for one of an Iceberg table's metadata files."""
    if not url or len(layers(url)) > 1:
        return None
    if ICEBERG_METADATA.search(url):
        return SOURCES["iceberg"]
    with reaching(url):
        fs, path = resolve(url, settings)
        if not is_local(fs) and ("*" in path or _has_format(path)):
            return None
        return SOURCES.get((_format_of(fs, path.rstrip("/")) or "").lower())


def refuse_files_of_lakes(files: Sequence[File]) -> None:
    """Such a table keeps the files of rows that were replaced or deleted, and only its log tells which."""
    seen: set[str] = set()
    parents: set[str] = set()
    for file in files:
        if file.suffix not in SOURCES["parquet"].suffixes and _has_format(file.path):
            continue
        local, is_first = is_local(file.fs), not seen
        if not (local and os.path.islink(file.path)):
            if (parent := posixpath.dirname(file.path)) in parents:
                continue
            parents.add(parent)
        folders = [
            folder
            for folder in _folders_above(file.path, local, seen)
            # Remote partitions are too many to ask about.
            if local or is_first or "=" not in posixpath.basename(folder)
        ]
        formats = overlapped(functools.partial(_format_above, file), folders, is_service(file.fs))
        for folder, found in zip(folders, formats, strict=True):
            if found:
                remedy = (
                    "Export its current rows"
                    if found == "Hudi"
                    else "Name that folder, and choose dates with --date-column"
                )
                raise DataError(
                    f"The path leads into the {found} table {without_secrets(folder)}, whose files also hold "
                    f"rows that were replaced or deleted. {remedy}."
                )


def _format_above(file: File, folder: str) -> str | None:
    if is_local(file.fs):
        return _format_of(file.fs, folder)
    with reaching(file.listed_by), _lock_of(folder):
        return _remote_format_of(file.fs, folder, time.monotonic() // _REMEMBERED_SECONDS)


def s3_settings(settings: Mapping[str, Any] | None, names: Mapping[str, str]) -> dict[str, str]:
    """fsspec's settings under another library's `names` for them."""
    given = {**(settings or {}), **(settings or {}).get("client_kwargs", {})}
    if "endpoint_url" in names:  # As s3fs finds it.
        given.setdefault("endpoint_url", os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL"))
    plain = {key: value for key, value in given.items() if isinstance(value, str | int)}
    return {
        names.get(key, key): str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in plain.items()
    }


def _has_format(path: str) -> bool:
    return any(path.lower().endswith(entry.suffixes) for entry in SOURCES.values())


def _folders_above(path: str, local: bool, seen: set[str]) -> Iterator[str]:
    """Those that are not yet `seen`, on both sides of any link."""
    for folder in (path, os.path.realpath(path)) if local else (path,):
        while (folder := posixpath.dirname(folder)) not in seen and folder.strip("/"):
            seen.add(folder)
            yield folder


def _format_of(fs: fsspec.AbstractFileSystem, folder: str) -> str | None:
    if "http" in fs.protocol:  # A web server has no folders to list.
        return None
    inside = None
    if "s3" in fs.protocol:  # s3fs would list the folder anyway, after asking in vain for each log.
        fs.invalidate_cache(folder)
        with suppress(FileNotFoundError, PermissionError):
            inside = {posixpath.basename(name.rstrip("/")) for name in fs.ls(folder, detail=False)}
    for name, (log, entry) in _LOGS.items():
        if (is_local(fs) and not os.path.isdir(f"{folder}/{log}")) or log not in (inside or [log]):
            continue
        try:
            if any(map(entry.search, fs.ls(f"{folder}/{log}", detail=False))):
                return name
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            continue
    return None


@functools.lru_cache(1024)
def _lock_of(folder: str) -> threading.Lock:
    """Dates that are opened together wait for one answer about a folder that they share."""
    return threading.Lock()


@functools.lru_cache(1024)
def _remote_format_of(fs: fsspec.AbstractFileSystem, folder: str, period: float) -> str | None:
    return _format_of(fs, folder)
