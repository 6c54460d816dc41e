"""Stored arrays, Zarr or .npy, opened read-only as samples whose rows the workers read for themselves."""

import math
import os
import posixpath
from typing import IO

import fsspec
import numpy as np
from numpy.lib import format as npy_format

from dpstats._data.arrays.versions import file_version, joint_version, storage_failure
from dpstats.errors import DataError
from dpstats.extension import Rows, Sample
from dpstats_pipeline._storage import ZARR_MARKERS, Location, StorageOptions, is_local, reaching, resolve
from dpstats_pipeline._urls import without_secrets


def open_array(
    location: Location, storage_options: StorageOptions = None, allow_missing_chunks: bool = False
) -> Sample:
    with reaching(location):
        return _open(location, storage_options, allow_missing_chunks)


def is_plain_npy(path: str) -> bool:
    """Whether `path` is a local .npy file of numbers, which needs none of the table readers."""
    return path.endswith(".npy") and os.path.isfile(path) and open_array(path).rows.dtype.kind in "biuf"


def _open(location: Location, storage_options: StorageOptions, allow_missing_chunks: bool) -> Sample:
    files, path = resolve(location, storage_options)
    shown = without_secrets(os.fspath(location))
    files.invalidate_cache()
    if (kind := _kind(files, path)) is None:
        raise DataError(f"There is nothing at {shown}. Check the path.")
    if kind == "file":
        return Sample(_NpyRows(files, path))
    if not any(_kind(files, posixpath.join(path, marker)) for marker in ZARR_MARKERS):
        raise DataError(f"{shown} is a folder, but not a Zarr store. Name a store or a .npy file.")
    import zarr

    from dpstats._data.arrays.packing import number_rows
    from dpstats._data.arrays.zarr_stores import zarr_node

    try:
        node = zarr_node(files, path)
    except (ValueError, TypeError, KeyError) as error:
        raise DataError(
            f"The Zarr metadata of {shown} cannot be read: {error}. Restore or rewrite it."
        ) from None
    if isinstance(node, zarr.Group):
        arrays = ", ".join(sorted(node.array_keys())[:10]) or "none"
        raise DataError(f"{shown} is a Zarr group. Name one of its arrays ({arrays}) in the path.")
    if not node.shape:
        raise DataError(f"{shown} holds a single value. Save an array with one record per row.")
    return Sample(number_rows(node, allow_missing_chunks))


def _kind(files: fsspec.AbstractFileSystem, path: str) -> str | None:
    """Whether `path` is a file or a folder. fsspec's own tests answer no when the storage fails."""
    if is_local(files):
        return "file" if os.path.isfile(path) else "directory" if os.path.exists(path) else None
    try:
        return files.info(path)["type"]
    except FileNotFoundError:
        return None


class _NpyRows(Rows):
    portable = True

    def __init__(self, files: fsspec.AbstractFileSystem, path: str) -> None:
        self._files, self._path, self._shown = files, path, without_secrets(path)
        try:
            with files.open(path, "rb") as file:
                self._layout = layout = NpyLayout(file)
        except ValueError:
            raise DataError(f"{self._shown} is not a .npy file. Save it with numpy.save.") from None
        if layout.dtype.hasobject or not layout.shape:
            raise DataError(f"{self._shown} holds no array of numbers. Save one with a record per row.")
        self.count, self.width, self.dtype = layout.shape[0], layout.width, layout.dtype
        if files.size(path) < layout.offset + self.count * self.width * self.dtype.itemsize:
            raise DataError(f"{self._shown} is truncated for its shape {layout.shape}. Save it again.")

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            with self._files.open(self._path, "rb") as file:
                return self._layout.read(file, start, stop)
        except (FileNotFoundError, ValueError, EOFError):
            raise DataError(
                f"{self._shown} is gone or truncated, or a worker cannot see it. Put it where every worker "
                "can read it."
            ) from None
        except MemoryError:
            raise
        except Exception as error:  # Each storage service has errors of its own.
            raise storage_failure(self._shown, error) from None

    def snapshot(self) -> str | None:
        self._files.invalidate_cache()
        try:
            return joint_version({self._path: file_version(self._files.info(self._path))})
        except FileNotFoundError:
            raise DataError(f"{self._shown} is gone. Restore it, and run again.") from None
        except Exception as error:
            raise storage_failure(self._shown, error) from None


class NpyLayout:
    def __init__(self, content: IO[bytes]) -> None:
        """Raises `ValueError` if the content does not begin with a .npy header."""
        first_version = npy_format.read_magic(content) == (1, 0)
        read = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        self.shape, self._by_column, self.dtype = read(content, max_header_size=2**24)
        self.offset, self.width = content.tell(), math.prod(self.shape[1:])

    def read(self, content: IO[bytes], start: int, stop: int) -> np.ndarray:
        """Some rows, with shape `(rows, width)`."""

        def values(first: int, count: int) -> np.ndarray:
            content.seek(self.offset + first * self.dtype.itemsize)
            raw = content.read(count * self.dtype.itemsize)
            if len(raw) < count * self.dtype.itemsize:
                raise EOFError("it ends before its last row")
            return np.frombuffer(raw, self.dtype)

        rows = stop - start
        if not self._by_column:
            return values(start * self.width, rows * self.width).reshape(rows, self.width)
        columns = np.array([values(at * self.shape[0] + start, rows) for at in range(self.width)])
        return columns.reshape(*self.shape[:0:-1], rows).T.reshape(rows, self.width)
