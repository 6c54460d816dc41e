"""Summaries, and what is derived from them, in a private folder or on object storage.

A shelf is a folder for one way of reading some data, and its files are named by date. They are as
sensitive as the rows. Nothing locks them: each is replaced in one step, and runs that race write equally
good ones.
"""

import datetime
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

from dpstats._execution.engine import Workspace
from dpstats._summaries.stored import sealed, summary_from_bytes, summary_to_bytes, unsealed
from dpstats._summaries.summary import DaySummary
from dpstats.errors import RunError
from dpstats_pipeline._sources.table import Table
from dpstats_pipeline._storage import (
    Location,
    StorageOptions,
    is_local,
    is_service,
    overlapped,
    reaching,
    resolve,
)
from dpstats_pipeline._summaries.tables import SummaryRequest, each_summary
from dpstats_pipeline._urls import without_secrets

_SUMMARY = "summary"
_DIGITS = 32
_SHELF = re.compile(rf"[0-9a-f]{{{_DIGITS}}}")
_ENTRY = re.compile(rf"(\d{{4}}-\d\d-\d\d)\.({_SUMMARY}|{_SHELF.pattern})(\.\w+\.partial)?")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


class SummaryStore:
    """The folder `summaries` below a path or URL. It is made when something is first written."""

    def __init__(self, location: Location, storage_options: StorageOptions = None) -> None:
        self._location = os.fspath(location)
        self._files, root = resolve(location, storage_options)
        self._root = f"{root.rstrip('/')}/summaries"

    def shelf(self, identity: str, request: SummaryRequest) -> "Shelf":
        """`identity` names the data. Equal arguments share their summaries."""
        return Shelf(self, _digest(identity, request.identity()), request)

    def prune(self, own: "Shelf", first: datetime.date) -> None:
        """Delete what `own` has of earlier dates, and each other shelf that has nothing later.

        Another shelf may be another job's, or be left from settings that have changed.
        """
        own.prune(lambda day: day >= first)
        for name in set(filter(_SHELF.fullmatch, self.names(""))) - {own.name}:
            other = Shelf(self, name, SummaryRequest())
            if max(other.dates(), default=first) < first:
                other.prune(lambda _: False)
                with suppress(OSError):
                    if not is_service(self._files):
                        self._files.rmdir(f"{self._root}/{name}")

    def names(self, folder: str) -> list[str]:
        with self._as_run_error("list"), suppress(FileNotFoundError):
            self._files.invalidate_cache()
            paths = self._files.ls(f"{self._root}/{folder}", detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def read(self, keys: list[str]) -> list[memoryview | None]:
        """None for each that is absent, damaged, or of another version. A storage fault is none of these."""

        def read(key: str) -> memoryview | None:
            with suppress(FileNotFoundError):
                return _own(key, unsealed(self._files.cat_file(f"{self._root}/{key}")))
            return None

        with self._as_run_error("read"):
            return overlapped(read, keys, is_service(self._files))

    def write(self, key: str, content: bytes) -> None:
        path, content = f"{self._root}/{key}", sealed(f"{key}\n".encode() + content)
        with self._as_run_error("write"):
            if is_local(self._files):
                return self._write_locally(path, content)
            if not is_service(self._files):  # An object store has no folders, and would make a bucket.
                self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
            self._files.pipe_file(path, content)

    def _write_locally(self, path: str, content: bytes) -> None:
        folder, name = os.path.split(path)
        for own in (os.path.dirname(self._root), self._root, folder):
            os.makedirs(own, 0o700, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(".partial", f"{name}.", folder)  # Only its owner can read it.
        try:
            with open(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)  # The summary of a table that is overwritten cannot be made again.
            os.replace(draft, path)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)

    def remove(self, keys: list[str]) -> None:
        def remove(key: str) -> None:
            with suppress(FileNotFoundError):
                self._files.rm_file(f"{self._root}/{key}")

        with self._as_run_error("delete"):
            overlapped(remove, keys, is_service(self._files))

    @contextmanager
    def _as_run_error(self, action: str) -> Iterator[None]:
        try:
            with reaching(self._location):
                yield
        except OSError as error:
            raise RunError(
                f"Cannot {action} the summaries in {without_secrets(self._location)}: {error.strerror}. "
                "Check the folder's permissions and free space, or set `state` to another in the job file."
            ) from None


def _own(key: str, content: memoryview | None) -> memoryview | None:
    """What follows the key. A file that was copied from another date or shelf begins with another."""
    line = f"{key}\n".encode()
    return content[len(line) :] if content is not None and content[: len(line)] == line else None


class Shelf:
    """The summaries of one dataset under one request."""

    def __init__(self, store: SummaryStore, name: str, request: SummaryRequest) -> None:
        self._store, self.name, self.request = store, name, request

    def summaries(
        self, workspace: Workspace, tables: Mapping[datetime.date, Table | None]
    ) -> dict[datetime.date, DaySummary]:
        """Each date's stored summary, which is made first if it is absent, damaged or of another version.

        For None in place of a table, whatever is stored will do, and a date that has nothing is left out.
        """
        stored = self._current(tables)
        found = {day: summary_from_bytes(content) for day, content in stored.items()}
        lacking = {day: table for day, table in tables.items() if table and day not in stored}
        return found | dict(self._made(workspace, lacking))

    def make(self, workspace: Workspace, tables: Mapping[datetime.date, Table]) -> None:
        """Store what `summaries` would, without holding it all in memory."""
        lacking = {day: table for day, table in tables.items() if not self._current({day: table})}
        for _ in self._made(workspace, lacking):
            pass

    def dates(self) -> set[datetime.date]:
        """Those that have a stored summary, though it may prove damaged."""
        return {day for name, day in self._entries() if name == f"{day}.{_SUMMARY}"}

    def save(self, name: str, day: datetime.date, content: bytes) -> None:
        """Keep something that was derived from summaries."""
        self._store.write(self._key(day, _digest(name)), content)

    def load(self, name: str, days: Iterable[datetime.date]) -> dict[datetime.date, bytes]:
        """What `save` kept, for those of the dates where it is whole."""
        return {day: bytes(content) for day, content in self._read(_digest(name), days).items()}

    def prune(self, is_kept: Callable[[datetime.date], bool]) -> None:
        """Delete what is of any other date, with the drafts that killed runs left of it."""
        self._store.remove([f"{self.name}/{name}" for name, day in self._entries() if not is_kept(day)])

    def _current(self, tables: Mapping[datetime.date, Table | None]) -> dict[datetime.date, memoryview]:
        return {
            day: content[_DIGITS:]
            for day, content in self._read(_SUMMARY, tables).items()
            if (table := tables[day]) is None
            or (table.is_versioned and content[:_DIGITS] == self._version(table))
        }

    def _made(
        self, workspace: Workspace, tables: Mapping[datetime.date, Table]
    ) -> Iterator[tuple[datetime.date, DaySummary]]:
        for day, summary in each_summary(workspace, tables, self.request):
            self._store.write(
                self._key(day, _SUMMARY), self._version(tables[day]) + summary_to_bytes(summary)
            )
            yield day, summary

    def _read(self, kind: str, days: Iterable[datetime.date]) -> dict[datetime.date, memoryview]:
        keys = {day: self._key(day, kind) for day in days}
        contents = zip(keys, self._store.read(list(keys.values())), strict=True)
        return {day: content for day, content in contents if content is not None}

    def _key(self, day: datetime.date, kind: str) -> str:
        return f"{self.name}/{day}.{kind}"

    def _entries(self) -> Iterator[tuple[str, datetime.date]]:
        for found in filter(None, map(_ENTRY.fullmatch, self._store.names(self.name))):
            with suppress(ValueError):
                yield found[0], datetime.date.fromisoformat(found[1])

    def _version(self, table: Table) -> bytes:
        """It changes with the source's rows, any that they are held against, the options and the code."""
        counting = self.request.counting
        return _digest(table.opened_snapshot(), counting and counting.version).encode()
