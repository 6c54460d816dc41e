"""What the Dask and Spark engines share: scratch, checkpoints, and the life of whatever they start."""

import weakref
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Self

from dask.utils import parse_bytes

from dpstats._execution.engine import checkpoint_folder
from dpstats.errors import OptionError
from dpstats.extension import Engine, Scratch
from dpstats_pipeline._engines.scratch import free_bytes, zarr_scratch
from dpstats_pipeline._storage import Location, StorageOptions

PROCESS_BYTES = 300 * 2**20  # A worker with NumPy, Numba and Zarr loaded.


def memory_size(name: str, value: Any) -> int:
    try:
        size = 0 if isinstance(value, bool) else parse_bytes(value)
    except (AttributeError, TypeError, ValueError, OverflowError):
        size = 0
    if size < 2**20:
        raise OptionError(f'{name} must be an amount of memory, such as "2GiB", not {value!r}.')
    return size


class ClusterEngine(Engine):
    def __init__(
        self,
        scratch: Location | None,
        storage_options: StorageOptions,
        checkpoint: Location | None,
        progress: bool,
    ) -> None:
        self._scratch_parent, self._storage_options, self.progress = scratch, storage_options, progress
        self._checkpoint = checkpoint_folder(checkpoint)
        self._connected: Any = None
        self._owned = ExitStack()
        weakref.finalize(self, self._owned.close)

    def close(self) -> None:
        """Stop whatever this engine started. A client or a session that you passed stays open.

        Examples
        --------
        >>> from dpstats_pipeline import DaskEngine
        >>> engine = DaskEngine(workers=1)
        >>> engine.close()
        """
        self._connected = None
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open_scratch(self) -> AbstractContextManager[Scratch]:
        return zarr_scratch(self._scratch_parent, self._storage_options)

    def scratch_room(self) -> int | None:
        return free_bytes(self._scratch_parent, self._storage_options)
