"""What a file system's listing says about whether stored data has changed."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dpstats.errors import DataError, DPStatsError, RunError

# `created` is a local file's ctime, which moves even if a copy restores the size and the mtime.
_CHANGE_MARKS = ("mtime", "created", "ETag", "etag", "last_modified", "generation")


def file_version(details: Mapping[str, object]) -> str | None:
    """What an fsspec listing says of a file that changes when it is rewritten. A size alone does not do."""
    if details.get("islink") and os.path.exists(name := str(details["name"])):
        target = os.stat(name)  # The listing describes the link itself.
        details = {"size": target.st_size, "mtime": target.st_mtime, "created": target.st_ctime}
    marks = [details.get(mark) for mark in _CHANGE_MARKS]
    return repr([*marks, details.get("size"), details.get("ino")]) if any(marks) else None


def joint_version(versions: Mapping[str, str | None]) -> str | None:
    """One version for some files by name, if each of them has one."""
    if None in versions.values():
        return None
    return hashlib.sha256(repr(sorted(versions.items())).encode()).hexdigest()


def storage_failure(place: str, error: BaseException) -> RunError:
    """Not a fault of the data, so schedulers try again. An error's full text may hold a signed URL."""
    cause = getattr(error, "strerror", None) or type(error).__name__
    return RunError(f"The storage of {place} failed ({cause}). Run again once it can be read.")


@contextmanager
def blaming_storage(place: str) -> Iterator[None]:
    """Each storage service has errors of its own."""
    try:
        yield
    except (DPStatsError, MemoryError):
        raise
    except Exception as error:
        raise storage_failure(place, error) from None


def files_below(files: Any, folder: str, _entered: tuple[str, ...] = ()) -> dict[str, dict[str, Any]]:
    """The details of every file below a folder of an fsspec file system, through linked folders too."""
    listing = {}
    for name, details in files.find(folder, detail=True).items():
        if not (details.get("islink") and os.path.isdir(name)):
            listing[name] = details
        elif (target := os.path.realpath(name)) in _entered:
            raise DataError(f"{name} is a link to a folder that holds it. Remove the link.")
        else:
            inside = files_below(files, target, (*_entered, target))
            listing |= {name + path[len(target) :]: more for path, more in inside.items()}
    return listing
