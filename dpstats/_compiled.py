"""How the hot loops are compiled: without the GIL, cached on disk, and with IEEE arithmetic kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only lowers the rounding error. Other fast-math flags would void the error bounds.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: _Function) -> _Function:
    """Compile on first use. Numba caches beside the source, or in the user's cache if that is read-only.

    Its cache notices changes to one file only, so compiled code calls only its own file and `_lanes`.
    """
    return _cached(function, _FLAGS)


def inlined(function: _Function) -> _Function:
    """A piece of a hot loop."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_FLAGS)(function))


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


def _cached(function: _Function, flags: dict[str, Any]) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **flags)(function))
    except RuntimeError:  # No folder at all is writable.
        return cast(_Function, numba.njit(**flags)(function))
