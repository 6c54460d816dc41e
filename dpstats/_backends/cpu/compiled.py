"""How the hot loops are compiled: without the GIL, cached on disk, and with IEEE arithmetic kept."""

import hashlib
from collections.abc import Callable
from importlib import resources
from numbers import Number
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from dpstats._backends.cpu.lanes import BUSY_BYTES, CPU_FEATURES

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only lowers the rounding error. Other fast-math flags would void the error bounds.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_SHARED_SOURCE = hashlib.sha256(
    b"".join((resources.files(__package__) / name).read_bytes() for name in ("compiled.py", "lanes.py"))
).hexdigest()


def compiled(function: _Function) -> _Function:
    """Compile on first use. Numba caches beside the source, or in the user's cache if that is read-only.

    Compiled code calls only its own file and `lanes`, since the cache would miss changes to any other.
    """
    return _cached(function, _FLAGS)


def inlined(function: _Function) -> _Function:
    """A piece of a hot loop."""
    flags: dict[str, Any] = {**_FLAGS, "forceinline": True, "_nrt": False}
    return cast(_Function, numba.njit(**flags)(function))


def hot(function: _Function) -> _Function:
    """Like `compiled`, for a loop that allocates nothing. Counting references would double its time."""
    return _cached(function, {**_FLAGS, "_nrt": False})


def reordered(function: _Function) -> _Function:
    """Like `compiled`, for a loop whose error bound holds for sums taken in any order."""
    return _cached(function, {**_FLAGS, "fastmath": {"contract", "reassoc"}})


def read_only(array: np.ndarray) -> np.ndarray:
    """A contiguous, read-only view. Numba compiles anew for each layout and for each writability."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _digest(*parts: object) -> int:
    return int(hashlib.sha256(repr(parts).encode()).hexdigest()[:12], 16)


class _CacheFiles(IndexDataCacheFile):
    def save(self, key: Any, data: Any) -> None:
        # Numba takes the next free number, and lists it before writing. After a race or a failed write, the
        # file would hold another signature's code.
        name = self._data_name(_digest(key))
        self._save_data(name, data)
        self._save_index({**self._load_index(), key: name})


class _Cache(FunctionCache):
    """Numba's cache, less its faults. It leans on Numba's internals, so `_cached` can do without it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Numba notices changes to a function's own file only, though imported numbers are compiled in.
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        numbers = {name: value for name, value in function.__globals__.items() if isinstance(value, Number)}
        built_from = _digest(stamp, numbers, _SHARED_SOURCE, BUSY_BYTES, CPU_FEATURES, numba.__version__)
        self._cache_file = _CacheFiles(self._cache_path, f"{self._impl.filename_base}.{built_from:x}", stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that compiling needs, SciPy's linear algebra too: half a second.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _cached(function: _Function, flags: dict[str, Any]) -> _Function:
    try:
        dispatcher = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # No folder at all is writable.
        return cast(_Function, numba.njit(**flags)(function))
    internals = ("_guard_against_spurious_io_errors", "_load_overload", "_impl", "_cache_path", "_cache_file")
    cache = getattr(dispatcher, "_cache", None)
    if all(hasattr(cache, name) for name in internals) and all(
        hasattr(_CacheFiles, name) for name in ("_data_name", "_save_data", "_save_index", "_load_index")
    ):
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)
