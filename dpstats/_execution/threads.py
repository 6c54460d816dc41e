"""The default engine: threads in this process."""

import itertools
import os
import shutil
import tempfile
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

import psutil

from dpstats._docstrings import documented
from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.engine import Engine, Resources, Scratch, checkpoint_folder
from dpstats._execution.local_scratch import MEMORY_BYTES, LocalScratch
from dpstats._execution.owned_folders import sweep
from dpstats._execution.progress import Advance
from dpstats._execution.work import Sums, Work, add_up
from dpstats.errors import OptionError

# For what a cluster's killed driver left. Listing a folder before every test would slow the smallest ones.
_sweep_once = cache(sweep)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@documented()
class ThreadEngine(Engine):
    """Run tests on threads of this process. A function that is given no engine uses one of these.

    Parameters
    ----------
    workers : int, optional
        The number of threads. The default is one for each core.
    scratch : path, optional
        A local folder that exists, in which large input is staged. The default is the temporary folder.

    Examples
    --------
    >>> import dpstats
    >>> engine = dpstats.ThreadEngine(workers=2)
    >>> dpstats.drift_test(range(5000), range(4000, 9000), epsilon=1, engine=engine).reject
    True
    """

    in_process = True

    def __init__(
        self,
        workers: int | None = None,
        *,
        scratch: str | os.PathLike[str] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> None:
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise OptionError(f"workers must be a whole number of at least 1, not {workers!r}.")
        if scratch is not None and not os.path.isdir(scratch):
            raise OptionError(
                f"The scratch {os.fspath(scratch)!r} is not a local folder. Create it, or choose another."
            )
        self._workers, self._folder, self.progress = workers or usable_cores(), scratch, progress
        self._checkpoint = checkpoint_folder(checkpoint)

    def resources(self) -> Resources:
        return Resources(self._workers, psutil.virtual_memory().total // (2 * self._workers))

    def scratch_room(self) -> int:
        return max(shutil.disk_usage(self._folder or tempfile.gettempdir()).free, MEMORY_BYTES)

    @contextmanager
    def open_scratch(self) -> Iterator[Scratch]:
        for parent in (tempfile.gettempdir(), self._folder):
            if parent is not None:
                _sweep_once(os.path.abspath(parent))
        with ExitStack() as files:
            yield LocalScratch(files, self._folder)

    def total(self, work: Work, tasks: range, advance: Advance) -> Sums:
        with single_threaded_blas():
            return add_up(self._results(work, tasks, advance))

    def _results(self, work: Work, tasks: range, advance: Advance) -> Iterator[Sums]:
        if len(tasks) == 1 or self._workers == 1:
            for index in tasks:
                yield work.run(index)
                advance(1)
            return
        waiting = iter(tasks)
        pool = ThreadPoolExecutor(self._workers, thread_name_prefix="dpstats")
        try:
            running = deque(pool.submit(work.run, i) for i in itertools.islice(waiting, 4 * self._workers))
            while running:
                result = running.popleft().result()
                running.extend(pool.submit(work.run, i) for i in itertools.islice(waiting, 1))
                advance(1)
                yield result
        finally:
            pool.shutdown(cancel_futures=True)
