"""Scratch for tasks in this process: memory while it is small, then nameless owner-only files."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from dpstats._execution.engine import Staged
from dpstats.errors import RunError

MEMORY_BYTES = 2**27


class LocalScratch:
    def __init__(self, files: ExitStack, folder: str | os.PathLike[str] | None) -> None:
        self._files, self._folder, self._room = files, folder, MEMORY_BYTES

    def create(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
        size = count * width * dtype.itemsize
        if size <= self._room:
            self._room -= size
            return in_memory(count, width, dtype, chunk_rows)
        staged = _InFile(self._files, self._folder)
        staged.count, staged.width, staged.dtype, staged.chunk_rows = count, width, dtype, chunk_rows
        return staged


def in_memory(count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
    return _InMemory(np.empty((count, width), dtype), chunk_rows)


class _InMemory(Staged):
    def __init__(self, array: np.ndarray, chunk_rows: int) -> None:
        self._array, self.chunk_rows = array, chunk_rows
        (self.count, self.width), self.dtype = array.shape, array.dtype

    def write(self, chunk: int, values: np.ndarray) -> None:
        self._array[chunk * self.chunk_rows :][: len(values)] = values

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._array[start:stop]


class _InFile(Staged):
    """The file has no name, so not even SIGKILL leaves it behind.

    It is read and written, not mapped: a map turns a full disk into a bus error.
    """

    def __init__(self, files: ExitStack, folder: str | os.PathLike[str] | None) -> None:
        self._folder, self._lock = folder or tempfile.gettempdir(), threading.Lock()
        with self._as_run_error("write"):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        files.callback(self._close)

    def write(self, chunk: int, values: np.ndarray) -> None:
        content = np.ascontiguousarray(values, self.dtype)
        with self._as_run_error("write"), self._lock:
            self._file.seek(chunk * self.chunk_rows * self.width * self.dtype.itemsize)
            self._file.write(content.data)
            self._file.flush()

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.zeros((stop - start, self.width), self.dtype)
        with self._as_run_error("read"), self._lock:
            self._file.seek(start * self.width * self.dtype.itemsize)
            self._file.readinto(values.reshape(-1).view(np.uint8).data)
        return values

    def _close(self) -> None:
        with suppress(OSError):  # It tries a failed write again, and would hide that write's error.
            self._file.close()

    @contextmanager
    def _as_run_error(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot {action} scratch in {self._folder}: {error.strerror}. "
                "Free some space, or choose another folder with scratch (--scratch)."
            ) from None
