"""Scratch that a cluster shares: uncompressed Zarr arrays in an owner-only folder.

An uncompressed chunk is just its rows' bytes. So tasks read byte ranges, which costs no more than the rows
they need, and an absent or short chunk is an error where Zarr would give its fill value.
"""

import errno
import hashlib
import os
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import fsspec
import numpy as np

from dpstats._execution.engine import Staged
from dpstats._execution.owned_folders import MARKER, owned_folder, sweep
from dpstats.errors import AssumptionWarning, DPStatsError, OptionError, RunError
from dpstats_pipeline._storage import Location, StorageOptions, is_local, reaching, resolve

FORMAT_VERSION = 1


@contextmanager
def zarr_scratch(parent: Location | None, storage_options: StorageOptions = None) -> Iterator["ZarrScratch"]:
    """A new folder under `parent` (default: the system's temporary folder), removed on leaving."""
    files, path = resolve(tempfile.gettempdir() if parent is None else parent, storage_options)
    with _local_folder(path) if is_local(files) else _remote_folder(files, path.rstrip("/")) as root:
        yield ZarrScratch(files, root)


def free_bytes(parent: Location | None, storage_options: StorageOptions = None) -> int | None:
    files, path = resolve(tempfile.gettempdir() if parent is None else parent, storage_options)
    if not is_local(files):
        return None
    if not os.path.isdir(path):
        raise OptionError(f"Cannot use {path} as scratch: there is no such folder. Create it.")
    return shutil.disk_usage(path).free


@contextmanager
def _local_folder(parent: str) -> Iterator[str]:
    with ExitStack() as held:
        try:
            root = held.enter_context(owned_folder(parent))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise RunError(f"There is no room for scratch in {parent}. Free some space.") from None
            raise OptionError(
                f"Cannot use {parent} as scratch: {error.strerror}. Choose another folder."
            ) from None
        yield root


@contextmanager
def _remote_folder(files: fsspec.AbstractFileSystem, parent: str) -> Iterator[str]:
    """An object store has no locks, so a local folder with the same token says whether its driver lives."""
    url, temporary = files.unstrip_protocol(parent), tempfile.gettempdir()
    kind = f"remote-{hashlib.sha256(url.encode()).hexdigest()[:12]}-"

    def root_of(twin: str) -> str:
        return f"{parent}/dpstats-{twin.rpartition('-')[2]}"

    with owned_folder(temporary, kind) as twin:
        root = root_of(twin)
        with reaching(url):
            _make_remote_folder(files, root)
            files.pipe_file(f"{root}/{MARKER}", b"")
        try:
            sweep(temporary, (kind,), lambda left: _remove_remote(files, root_of(left)))
            yield root
        finally:
            _remove_remote(files, root)


def _remove_remote(files: fsspec.AbstractFileSystem, root: str) -> None:
    try:
        with suppress(FileNotFoundError):
            files.rm_file(f"{root}/{MARKER}")  # First, so that a late task removes what it writes.
        files.invalidate_cache()
        with suppress(FileNotFoundError):
            files.rm(root, recursive=True)
    except Exception as error:  # This must cost neither a decision nor the error that ended the job.
        warnings.warn(
            f"The scratch {files.unstrip_protocol(root)} holds copies of the data, and could not be "
            f"removed ({type(error).__name__}). Remove it.",
            AssumptionWarning,
            stacklevel=1,
        )


def _make_remote_folder(files: fsspec.AbstractFileSystem, path: str) -> None:
    """Object stores, which are the asynchronous file systems, have no folders; they would make a bucket."""
    if not files.async_impl:
        files.mkdir(path, create_parents=False)


class ZarrScratch:
    """It pickles, so tasks can create arrays too."""

    def __init__(self, files: fsspec.AbstractFileSystem, root: str) -> None:
        self._files, self._root = files, root

    def create(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
        import zarr

        staged = _ZarrStaged(self._files, f"{self._root}/{secrets.token_hex(8)}.zarr")
        staged.count, staged.width, staged.dtype, staged.chunk_rows = count, width, dtype, chunk_rows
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
                os.mkdir(staged.path, 0o700)
            else:
                _make_remote_folder(self._files, staged.path)
            self._files.pipe_file(f"{staged.path}/zarr.json", metadata["zarr.json"].to_bytes())
        return staged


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
                self._files.invalidate_cache()
                try:  # `exists` would take a passing failure for an absence.
                    self._files.info(f"{self.path.rpartition('/')[0]}/{MARKER}")
                except FileNotFoundError:
                    self._files.rm(self.path, recursive=True)
                    raise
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
        raise RunError(
            f"Cannot {action} the scratch in {path}: it is not there. The driver and every worker must share "
            "it: set scratch (--scratch) to a shared folder or a URL."
        ) from None
    except (DPStatsError, MemoryError):
        raise
    except Exception as error:  # Each storage service has errors of its own.
        raise RunError(
            f"Cannot {action} the scratch in {path}: {getattr(error, 'strerror', None) or error}. "
            "Free some space, or choose another place with scratch (--scratch)."
        ) from None
