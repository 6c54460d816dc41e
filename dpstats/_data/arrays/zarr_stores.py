"""Between Zarr's stores, which are asynchronous, and fsspec's file systems."""

from typing import Any

import zarr
from fsspec import AbstractFileSystem
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from dpstats._data.arrays.versions import blaming_storage


def zarr_node(files: AbstractFileSystem, path: str) -> zarr.Array | zarr.Group:
    """Opened on the file system itself. A URL rebuilt from it would lose an archive or an account."""
    if isinstance(files, LocalFileSystem):
        return zarr.open(LocalStore(path, read_only=True), mode="r")
    twin = _twin(files, True) if files.async_impl else AsyncFileSystemWrapper(files, asynchronous=True)
    return zarr.open(FsspecStore(twin, read_only=True, path=path), mode="r")


def blocking_files(store: FsspecStore) -> AbstractFileSystem:
    """The store's file system, as ordinary code can call it."""
    return store.fs.sync_fs if isinstance(store.fs, AsyncFileSystemWrapper) else _twin(store.fs, False)


def _twin(files: AbstractFileSystem, asynchronous: bool) -> AbstractFileSystem:
    return type(files)(*files.storage_args, **{**files.storage_options, "asynchronous": asynchronous})


def with_storage_errors(array: zarr.Array, shown: str) -> zarr.Array:
    """The same array, whose reads raise `RunError` where the storage fails and not a codec."""
    place = StorePath(_Blamed(array.store, shown), array.path)
    return zarr.Array(zarr.AsyncArray(array.metadata, place))


class _Blamed(WrapperStore):
    def __init__(self, store: Store, shown: str) -> None:
        super().__init__(store)
        self._shown = shown

    async def get(self, *arguments: Any, **keywords: Any) -> Any:
        with blaming_storage(self._shown):
            return await self._store.get(*arguments, **keywords)
