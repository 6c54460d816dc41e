"""A sign of life in the log of a long command, where no terminal shows progress bars."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_BEAT_SECONDS = 30.0


@contextmanager
def heartbeat(doing: Callable[[], str | None]) -> Iterator[None]:
    """Print what `doing` says at each beat, unless that is None. It goes to logs, so it holds no data."""
    ended, began = threading.Event(), time.monotonic()

    def beat() -> None:
        while not ended.wait(_BEAT_SECONDS):
            if (words := doing()) is not None:
                sys.stderr.write(f"After {time.monotonic() - began:.0f} s: {words}.\n")

    thread = threading.Thread(target=beat, name="dpstats-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
