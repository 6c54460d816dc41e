"""Work as a cluster sees it: an opaque parcel, and batches of task numbers."""

import pickle
import socket
from collections.abc import Callable
from typing import Any

from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.version import source_digest
from dpstats._execution.work import add_up
from dpstats.errors import RunError
from dpstats.extension import Sums, Work

_BATCHES_PER_SLOT = 32
_LARGEST_BATCH = 64


def code_digest() -> str:
    return f"{source_digest('dpstats')[:6]}{source_digest('dpstats_pipeline')[:6]}"


class SealedWork:
    """A cluster can neither log nor rewrite what is inside, which includes the test's secret."""

    def __init__(self, work: Work) -> None:
        self._pickled, self._label = pickle.dumps(work), repr(work)
        self._code = code_digest()

    @property
    def size(self) -> int:
        return len(self._pickled)

    def total(self, tasks: range) -> Sums:
        if self._code != code_digest():
            raise RunError(
                f"A worker on {socket.gethostname()} has another dpstats than the driver. Install the same "
                "one everywhere and restart the workers; `dpstats doctor` compares them."
            )
        work = pickle.loads(self._pickled)
        with single_threaded_blas():
            return add_up(work.run(index) for index in tasks)

    def __repr__(self) -> str:
        return self._label


def self_contained(probe: Callable[[], Any]) -> Callable[[], Any]:
    """A function that is sent by value, and so answers even from a worker that lacks dpstats."""
    parcel = pickle.dumps(probe)

    def run() -> Any:
        try:
            return pickle.loads(parcel)()
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    return run


def batch_size(tasks: int, slots: int) -> int:
    """Long enough to hide a scheduler's overhead, and short enough to keep the slots level."""
    return min(max(1, tasks // (_BATCHES_PER_SLOT * slots)), _LARGEST_BATCH)
