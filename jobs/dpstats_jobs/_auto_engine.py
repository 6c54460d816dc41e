"""The engine "auto": threads of this process, and a local Dask cluster only for long work in pure Python.

The tests spend their time in compiled code, which threads run on every core. They work in blocks and spill to
scratch just as a cluster's workers do, so no size of table gains from a cluster on the same machine.
"""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

from dpstats._execution.progress import Advance
from dpstats._execution.threads import ThreadEngine
from dpstats._execution.work import add_up
from dpstats.extension import Engine, Resources, Scratch, Sums, Work

# About twice what a local cluster takes to start, so that short work never waits for one.
SECONDS_BEFORE_CLUSTER = 5.0
_PROCESS_BYTES = 300 * 2**20  # With NumPy, Numba and the readers loaded.
_CGROUPS = Path("/sys/fs/cgroup")
_CGROUP_LIMITS = "memory.max", "memory.high", "memory/memory.limit_in_bytes"


def usable_memory() -> int:
    """The machine's memory, or the container's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # Without a limit, the file is absent or says "max".
            limits.append(int((_CGROUPS / name).read_text()))
    return min(limits)


class AutoEngine(ThreadEngine):
    """Threads that share the memory which a local cluster's workers would, so the same jobs fit in both."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.settings = settings

    def resources(self) -> Resources:
        slots = super().resources().slots
        return Resources(slots, usable_memory() // slots, reserved=_PROCESS_BYTES // slots)


@contextmanager
def for_python_code(engine: Engine) -> Iterator[Engine]:
    """The engine for tasks that threads would run one at a time, such as calls of an audited function."""
    if not isinstance(engine, AutoEngine) or engine.resources().slots == 1:
        yield engine
        return
    with ExitStack() as owned:
        yield _Handover(engine, owned)


class _Handover(Engine):
    """Runs tasks in this process for SECONDS_BEFORE_CLUSTER in all, and the rest on a local cluster."""

    def __init__(self, threads: AutoEngine, owned: ExitStack) -> None:
        self._threads, self._owned, self._seconds = threads, owned, 0.0
        self.progress = threads.progress

    @cached_property
    def _cluster(self) -> Engine:
        """It starts with its first task."""
        from dpstats_pipeline import DaskEngine

        return self._owned.enter_context(DaskEngine(**self._threads.settings))

    def resources(self) -> Resources:
        return self._threads.resources()

    def open_scratch(self) -> AbstractContextManager[Scratch]:
        return self._cluster.open_scratch()

    def total(self, work: Work, tasks: range, advance: Advance) -> Sums:
        parts = []
        while tasks and self._seconds < SECONDS_BEFORE_CLUSTER:
            started = time.monotonic()
            parts.append(self._threads.total(work, tasks[:1], advance))
            tasks, self._seconds = tasks[1:], self._seconds + time.monotonic() - started
        if tasks:
            parts.append(self._cluster.total(work, tasks, advance))
        return add_up(parts)
