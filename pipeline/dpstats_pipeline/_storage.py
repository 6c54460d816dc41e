"""Paths and URLs, as a file system that every worker can reopen."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dpstats.errors import DPStatsError, OptionError, RunError
from dpstats_pipeline._extras import require
from dpstats_pipeline._urls import protocols, without_secrets

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None
ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_CACHES = ("blockcache", "cached", "filecache", "simplecache")
_AT_ONCE = 32  # Requests to one storage service.

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


def resolve(
    location: Location, storage_options: StorageOptions = None
) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the absolute path within it."""
    url = os.fspath(location)
    if "://" not in url:
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(url))
    chain = protocols(url)
    if cache := next((protocol for protocol in chain if protocol in _CACHES), None):
        raise OptionError(
            f"Remove {cache} from the path. A cache keeps copies of private data, and can answer with an "
            "older file, or with another of the same name."
        )
    if chain[-1] in ("s3", "s3a"):
        require("s3", "An s3:// location", "s3fs")
    settings = dict(storage_options or {})
    try:
        if chain in (["s3"], ["s3a"]):  # botocore would allow ten. Settings given here replace fsspec's own.
            given = {**fsspec.config.conf.get("s3", {}), **settings}.get("config_kwargs") or {}
            settings["config_kwargs"] = {"max_pool_connections": _AT_ONCE, **given}
        files, path = fsspec.core.url_to_fs(url, **settings)
    except (ImportError, TypeError, ValueError) as error:
        raise OptionError(f"Cannot open {url.partition('://')[0]}:// locations: {error}") from None
    return files, path


@contextmanager
def reaching(location: Location) -> Iterator[None]:
    """Each storage service has errors of its own for bad credentials, options and addresses."""
    try:
        yield
    except DPStatsError:
        raise
    except Exception as error:
        if "://" not in os.fspath(location):
            raise
        place, cause = without_secrets(os.fspath(location)), without_secrets(str(error))
        raise RunError(
            f"Cannot reach {place} ({type(error).__name__}: {cause}). Check the address, the credentials and "
            "storage_options (--storage-options)."
        ) from None


def is_local(files: fsspec.AbstractFileSystem) -> bool:
    return isinstance(files, LocalFileSystem)


def is_service(files: fsspec.AbstractFileSystem) -> bool:
    """Whether it is reached by requests, of which several threads may each have one under way."""
    return bool(files.async_impl)


def overlapped(
    ask: Callable[[_Item], _Answer], items: Sequence[_Item], at_once: bool = True
) -> list[_Answer]:
    """`ask` of each item, with their requests under way together. The first item to fail raises its error.

    One that fails is first asked again alone, since the threads share fsspec's cache of listings.
    """
    if not at_once or len(items) < 2:
        return list(map(ask, items))
    pool = ThreadPoolExecutor(_AT_ONCE, thread_name_prefix="dpstats")
    try:
        asked = [(item, pool.submit(ask, item)) for item in items]
        return [ask(item) if answer.exception() else answer.result() for item, answer in asked]
    finally:
        pool.shutdown(cancel_futures=True)


def exists(location: str, storage_options: Mapping[str, Any] | None = None) -> bool:
    """Whether a file or folder is there now, whatever an earlier listing said."""
    files, path = resolve(location, storage_options)
    with reaching(location):
        files.invalidate_cache()
        return bool(files.exists(path))
