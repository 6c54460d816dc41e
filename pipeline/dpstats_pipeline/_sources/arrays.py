"""Stored arrays, Zarr or .npy, opened read-only as samples whose rows the workers read for themselves."""

import os

import fsspec
import numpy as np

from dpstats.errors import DataError
from dpstats.extension import Rows, Sample, file_version, joint_version
from dpstats_pipeline._sources.npy_layout import NpyLayout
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
    if not files.exists(path):
        raise DataError(f"There is nothing at {shown}. Check the path.")
    if files.isfile(path):
        return Sample(_NpyRows(files, path))
    if not any(files.exists(f"{path}/{marker}") for marker in ZARR_MARKERS):
        raise DataError(f"{shown} is a folder, but not a Zarr store.")
    import zarr

    from dpstats.extension import number_rows

    try:
        if is_local(files):
            node = zarr.open(path, mode="r")
        else:
            node = zarr.open(
                os.fspath(location), mode="r", storage_options=dict(storage_options or {}) or None
            )
    except (ValueError, TypeError, KeyError) as error:
        raise DataError(f"The Zarr metadata of {shown} cannot be read: {error}") from None
    if isinstance(node, zarr.Group):
        arrays = ", ".join(sorted(node.array_keys())[:10]) or "none"
        raise DataError(f"{shown} is a Zarr group. Name one of its arrays ({arrays}) in the path.")
    if not node.shape:
        raise DataError(f"{shown} holds a single value, not one record per row.")
    return Sample(number_rows(node, allow_missing_chunks))


class _NpyRows(Rows):
    portable = True

    def __init__(self, files: fsspec.AbstractFileSystem, path: str) -> None:
        self._files, self._path, self._shown = files, path, without_secrets(path)
        try:
            with files.open(path, "rb") as file:
                self._layout = layout = NpyLayout(file)
        except ValueError:
            raise DataError(f"{self._shown} is not a .npy file or a Zarr store.") from None
        if layout.dtype.hasobject or not layout.shape:
            raise DataError(f"{self._shown} does not hold an array of numbers with one record per row.")
        self.count, self.width, self.dtype = layout.shape[0], layout.width, layout.dtype
        if files.size(path) < layout.offset + self.count * self.width * self.dtype.itemsize:
            raise DataError(f"{self._shown} is truncated: it is too short for its shape {layout.shape}.")

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            with self._files.open(self._path, "rb") as file:
                return self._layout.read(file, start, stop)
        except (OSError, ValueError, EOFError):
            raise DataError(f"{self._shown} is gone, truncated, or out of a worker's reach.") from None

    def snapshot(self) -> str | None:
        self._files.invalidate_cache()
        try:
            return joint_version({self._path: file_version(self._files.info(self._path))})
        except FileNotFoundError:
            raise DataError(f"{self._shown} is gone.") from None
