"""Scratch that a cluster shares: uncompressed Zarr arrays in an owner-only folder.

An uncompressed chunk is just its rows' bytes. So tasks read byte ranges, which costs no more than the rows
they need, and an absent or short chunk is an error where Zarr would give its fill value.
"""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import fsspec
import numpy as np

from dpstats._execution.engine import Staged
from dpstats.errors import OptionError, RunError
from dpstats_pipeline._storage import Location, StorageOptions, is_local, resolve

FORMAT_VERSION = 1


@contextmanager
def zarr_scratch(parent: Location | None, storage_options: StorageOptions = None) -> Iterator["ZarrScratch"]:
    """A new folder under `parent` (default: the system's temporary folder), removed on leaving."""
    files, path = resolve(tempfile.gettempdir() if parent is None else parent, storage_options)
    root = f"{path.rstrip('/')}/dpstats-{secrets.token_hex(8)}"
    if is_local(files):
        try:
            os.mkdir(root, 0o700)
        except OSError as error:
            raise OptionError(
                f"Cannot use {path} as scratch: {error.strerror}. Choose another folder."
            ) from None
    scratch = ZarrScratch(files, root)
    try:
        yield scratch
    finally:
        scratch.remove()


class ZarrScratch:
    def __init__(self, files: fsspec.AbstractFileSystem, root: str) -> None:
        self._files, self._root, self._created = files, root, 0

    def create(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
        import zarr

        staged = _ZarrStaged(self._files, f"{self._root}/{self._created}.zarr")
        staged.count, staged.width, staged.dtype, staged.chunk_rows = count, width, dtype, chunk_rows
        self._created += 1
        metadata: dict = {}
        zarr.create_array(
            metadata,
            shape=(count, width),
            chunks=(max(chunk_rows, 1), max(width, 1)),
            dtype=dtype,
            compressors=None,
            fill_value=np.nan if dtype.kind == "f" else 0,
            chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
            attributes={"dpstats_scratch": FORMAT_VERSION},
        )
        with _as_run_error("write", self._root):
            if is_local(self._files):
                os.makedirs(staged.path, 0o700, exist_ok=True)
            self._files.pipe_file(f"{staged.path}/zarr.json", metadata["zarr.json"].to_bytes())
        return staged

    def remove(self) -> None:
        if is_local(self._files):
            for _ in range(3):  # A cancelled task may still add a file, until its folder is gone.
                shutil.rmtree(self._root, ignore_errors=True)
        elif self._created:
            with suppress(FileNotFoundError), _as_run_error("remove", self._root):
                self._files.invalidate_cache()
                self._files.rm(self._root, recursive=True)


class _ZarrStaged(Staged):
    portable = True

    def __init__(self, files: fsspec.AbstractFileSystem, path: str) -> None:
        self._files, self.path = files, path

    def write(self, chunk: int, values: np.ndarray) -> None:
        content = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        key, size = f"{self.path}/c.{chunk}.0", self.chunk_rows * self.width * self.dtype.itemsize
        with _as_run_error("write", self.path):
            if not is_local(self._files):
                self._files.pipe_file(key, content.tobytes().ljust(size, b"\0"))
                return
            # A repeated task must not truncate a chunk that another is reading.
            descriptor, draft = tempfile.mkstemp(dir=self.path)
            with open(descriptor, "wb") as file:
                file.write(content.data)
                file.truncate(size)
            os.replace(draft, key)

    def read(self, start: int, stop: int) -> np.ndarray:
        values, row_bytes = np.empty((stop - start, self.width), self.dtype), self.width * self.dtype.itemsize
        row = start
        while row < stop:
            chunk, first = divmod(row, self.chunk_rows)
            count = min(stop - row, self.chunk_rows - first)
            target = values[row - start :][:count].reshape(-1).view(np.uint8)
            with _as_run_error("read", self.path):
                if self._read_into(f"{self.path}/c.{chunk}.0", first * row_bytes, target) != len(target):
                    raise RunError(f"Chunk {chunk} of the scratch array {self.path} is truncated. Run again.")
            row += count
        return values

    def _read_into(self, key: str, offset: int, target: np.ndarray) -> int:
        if is_local(self._files):
            with open(key, "rb") as file:
                file.seek(offset)
                return file.readinto(target.data)
        content = self._files.cat_file(key, start=offset, end=offset + len(target))
        target[: len(content)] = np.frombuffer(content, np.uint8)
        return len(content)


@contextmanager
def _as_run_error(action: str, path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        if action == "remove":
            raise
        raise RunError(
            f"Cannot {action} the scratch in {path}: it is not there. The driver and every worker must share "
            "it: set scratch (--scratch) to a shared folder or a URL."
        ) from None
    except OSError as error:
        raise RunError(
            f"Cannot {action} the scratch in {path}: {error.strerror or error}. "
            "Free some space, or choose another place with scratch (--scratch)."
        ) from None
