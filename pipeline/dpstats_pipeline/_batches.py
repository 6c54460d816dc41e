"""Work as a cluster sees it: an opaque parcel, and batches of task numbers."""

import pickle
from collections.abc import Iterator

from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.work import Sums, Work, add_up

_BATCHES_PER_SLOT = 32
_LARGEST_BATCH = 64


class SealedWork:
    """A cluster can neither log nor rewrite what is inside, which includes the test's secret."""

    def __init__(self, work: Work) -> None:
        self._pickled, self._label = pickle.dumps(work), repr(work)

    @property
    def size(self) -> int:
        return len(self._pickled)

    def total(self, tasks: range) -> Sums:
        work = pickle.loads(self._pickled)
        with single_threaded_blas():
            return add_up(work.run(index) for index in tasks)

    def __repr__(self) -> str:
        return self._label


def batches(tasks: range, slots: int) -> Iterator[range]:
    """Long enough to hide a scheduler's overhead, and numerous enough to keep the slots level."""
    step = min(max(1, len(tasks) // (_BATCHES_PER_SLOT * slots)), _LARGEST_BATCH)
    return (tasks[start : start + step] for start in range(0, len(tasks), step))
