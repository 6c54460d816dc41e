"""Small remote files, each fetched by one request and kept in memory for as long as its listing is.

Detecting a format, reading a footer and reading the rows would otherwise each wait for the network.
"""

import threading
import weakref
from collections.abc import Callable

LARGEST = 2**23  # Beyond this, the transfer takes longer than a few more requests.
ROOM = 2**27  # For all the files that a process keeps.

_lock = threading.Lock()
_kept: "weakref.WeakKeyDictionary[Fetched, int]" = weakref.WeakKeyDictionary()


class Fetched:
    """The bytes of one version of a file. They never reach a disk, and a pickle leaves them behind."""

    def __init__(self, may_keep: bool = True) -> None:
        self._content: bytes | None = None
        self._may_keep = may_keep

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        return Fetched, (False,)  # A worker reads the file once, and perhaps only some columns of it.

    def get(self, size: int, fetch: Callable[[], bytes]) -> bytes | None:
        """None if there is no room for them."""
        if self._content is None and self._may_keep and 0 < size <= LARGEST:
            with _lock:
                if self not in _kept and sum(_kept.values()) + size > ROOM:
                    return None
                _kept[self] = size
            self._content = fetch()
        return self._content
