"""Owner-only folders that go when their driver does, or else with the same user's next test on that host.

A driver holds a lock on a file in each of its folders, and the system drops that lock however it dies.
"""

import glob
import os
import secrets
import shutil
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

try:
    import fcntl
except ImportError:  # Windows, where nothing is swept and checkpoints are refused.
    fcntl = None  # type: ignore[assignment]

MARKER = "driver"
_KINDS = ("", "dask-", "spark-", "keys-")  # Scratch has no word of its own.


def has_locks() -> bool:
    return fcntl is not None


def lock(file: BinaryIO | int) -> None:
    """Raises `BlockingIOError` if another holds the lock."""
    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def owned_folder(parent: str, kind: str = "") -> Iterator[str]:
    """A new folder within `parent`, whose name is `dpstats-`, the kind and a token."""
    sweep(parent)
    root = os.path.join(os.path.abspath(parent), f"dpstats-{kind}{secrets.token_hex(8)}")
    os.mkdir(root, 0o700)
    with ExitStack() as held:
        for _ in range(3):  # A cancelled task may still add a file, until its folder is gone.
            held.callback(shutil.rmtree, root, ignore_errors=True)
        marker = held.enter_context(open(os.path.join(root, MARKER), "wb", buffering=0))
        if _locked(marker):
            marker.write(socket.gethostname().encode())
        yield root


def sweep(
    parent: str, kinds: tuple[str, ...] = _KINDS, first: Callable[[str], object] = lambda folder: None
) -> None:
    """Remove what killed drivers of this host left, calling `first` with each folder before it goes.

    Another host's locks may not be visible from here, so its folders stay.
    """
    if not has_locks():
        return
    for root in glob.glob(f"{glob.escape(parent)}/dpstats-*{'[0-9a-f]' * 16}"):
        with suppress(OSError):
            kind = os.path.basename(root).removeprefix("dpstats-")[:-16]
            if kind in kinds and os.lstat(root).st_uid == os.geteuid():
                with open(f"{root}/{MARKER}", "r+b") as marker:
                    if marker.read() == socket.gethostname().encode() and _locked(marker):
                        first(root)
                        shutil.rmtree(root)


def _locked(file: BinaryIO) -> bool:
    if has_locks():
        with suppress(OSError):
            lock(file)
            return True
    return False
