"""How the hot loops are compiled: without the GIL, cached on disk, and with IEEE arithmetic kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only lowers the rounding error. Other fast-math flags would void the error bounds.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: _Function) -> _Function:
    """Compile on first use. Numba caches beside the source, or in the user's cache if that is read-only.

    Its cache notices changes to one file only, so a compiled function calls none from another file.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_FLAGS)(function))
    except RuntimeError:  # No folder at all is writable.
        return cast(_Function, numba.njit(**_FLAGS)(function))


def inlined(function: _Function) -> _Function:
    """A piece of a compiled loop."""
    return cast(_Function, numba.njit(forceinline=True, **_FLAGS)(function))
