"""A user's Zarr array as rows. Zarr reads an absent chunk as the fill value, so absence is checked here."""

import itertools
import math
import os

import numpy as np
import zarr
from fsspec.implementations.local import LocalFileSystem
from zarr.core.sync import collect_aiterator
from zarr.storage import FsspecStore, LocalStore

from dpstats._data.arrays.versions import blaming_storage, file_version, files_below, joint_version
from dpstats._data.arrays.zarr_stores import blocking_files, with_storage_errors
from dpstats._execution.rows import ArrayRows
from dpstats.errors import DataError, RunError


class ZarrRows(ArrayRows):
    def __init__(self, array: zarr.Array, allow_missing_chunks: bool = False) -> None:
        self._place = str(array.store_path).removeprefix("file://")
        if isinstance(array.store, LocalStore):  # Workers need not share our working folder.
            store = LocalStore(os.path.abspath(array.store.root), read_only=True)
            array = zarr.open_array(store, path=array.path, mode="r", zarr_format=array.metadata.zarr_format)
        super().__init__(with_storage_errors(array, self._place))
        self._stored = array
        self.grain = array.chunks[0]
        self.chunk_bytes = math.prod(array.chunks) * self.dtype.itemsize  # Decoded whole, to read any row.
        self.portable = isinstance(array.store, LocalStore | FsspecStore)
        self._allow_missing_chunks = allow_missing_chunks
        self._listing()

    def read(self, start: int, stop: int) -> np.ndarray:
        if isinstance(self._stored.store, LocalStore) and not self._stored.store.root.exists():
            raise DataError(f"{self._place} is not there. Put the input where every worker can read it.")
        try:
            return super().read(start, stop)
        except (MemoryError, RunError):
            raise
        except Exception as error:  # Each codec has errors of its own, and some quote the bytes.
            raise DataError(
                f"Rows {start} to {stop} of {self._place} cannot be read ({type(error).__name__}): a chunk "
                "is corrupt or truncated. Restore or rewrite the store."
            ) from None

    def snapshot(self) -> str | None:
        if not self.portable:
            return None
        return joint_version({f"{self._place}/{key}": version for key, version in self._listing().items()})

    def _listing(self) -> dict[str, str | None]:
        """Every stored key with its version, once it is certain that no chunk is absent."""
        array, store = self._stored, self._stored.store
        if isinstance(store, LocalStore | FsspecStore):
            local = isinstance(store, LocalStore)
            files = LocalFileSystem() if isinstance(store, LocalStore) else blocking_files(store)
            root = files._strip_protocol(f"{store.root if local else store.path}/{array.path}").rstrip("/")  # type: ignore[union-attr]
            files.invalidate_cache()
            with blaming_storage(self._place):
                found = files_below(files, root)
            listing = {
                path[len(root) :].lstrip("/"): file_version(details) for path, details in found.items()
            }
        else:
            prefix = f"{array.path}/" if array.path else ""
            listing = {key[len(prefix) :]: None for key in collect_aiterator(store.list_prefix(prefix))}
        if not self._allow_missing_chunks:
            stored = array.shards or array.chunks
            grid = [range(-(-size // step)) for size, step in zip(array.shape, stored, strict=True)]
            for key in map(array.metadata.encode_chunk_key, itertools.product(*grid)):
                if key not in listing:
                    raise DataError(
                        f"{'Shard' if array.shards else 'Chunk'} {key} of {self._place} is missing. Restore "
                        "it; or, if Zarr left it out because it holds only the fill value, pass "
                        "allow_missing_chunks=True (--allow-missing-chunks)."
                    )
        return listing
