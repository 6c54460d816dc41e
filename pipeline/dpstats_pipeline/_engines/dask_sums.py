"""One sum on a Dask cluster whose workers come and go.

Tasks are submitted as a bounded stream, and their results are added up in a tree on the workers. A partial
sum dies with its worker, so every few seconds the driver fetches those that are finished. That is a few
arrays however many workers there are, and a lost worker costs only the work since.
"""

import asyncio
import concurrent.futures
import queue
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from distributed import Client, Future

from dpstats._execution.progress import Advance
from dpstats._execution.work import add_up
from dpstats.extension import Sums
from dpstats_pipeline._engines.batches import SealedWork, batch_size

_FAN_IN = 4
_IN_FLIGHT_PER_SLOT = 3
_MOST_IN_FLIGHT_PER_SLOT = 200
_INLINE_BYTES = 2**17  # Larger work is sent once, not with every task.
_ROUND_SECONDS = 2.0
# Dask's adaptive clusters ask for the workers that would end their known tasks in 5 s.
_BACKLOG_SECONDS = 20.0


class StreamedSum:
    """`count_slots` waits for a worker. With `shows_backlog`, adaptive clusters see reason to grow."""

    def __init__(
        self, client: Client, work: SealedWork, count_slots: Callable[[], int], shows_backlog: bool
    ) -> None:
        self._client, self._work, self._count_slots = client, work, count_slots
        self._shows_backlog = shows_backlog
        self._running: dict[Future, tuple[int, int]] = {}  # Each one's level in the tree, and its tasks.
        self._levels: defaultdict[int, list[Future]] = defaultdict(list)  # Finished, and still on workers.
        self._fetching: concurrent.futures.Future[Sums] | None = None
        self._finished: queue.SimpleQueue[Future | concurrent.futures.Future[Sums]] = queue.SimpleQueue()

    def total(self, tasks: range, advance: Advance) -> Sums:
        try:
            return self._total(tasks, advance)
        finally:
            self._stop()

    def _total(self, tasks: range, advance: Advance) -> Sums:
        client, work, slots = self._client, self._work, self._count_slots()
        shipped = work if work.size < _INLINE_BYTES else client.submit(_ship, work, pure=False)
        waiting, backlog, batches_done, began = tasks, 0, 0, time.monotonic()
        sums: Sums = {}
        while waiting or self._running or self._levels or self._fetching is not None:
            if (elapsed := time.monotonic() - began) >= _ROUND_SECONDS:
                self._fetch()
                slots = self._count_slots()
                if self._shows_backlog:
                    wanted = round(batches_done * _BACKLOG_SECONDS / elapsed)
                    backlog = min(wanted, _MOST_IN_FLIGHT_PER_SLOT * slots)
                batches_done, began = 0, time.monotonic()
            step = batch_size(len(tasks), slots)
            while waiting and len(self._running) < max(_IN_FLIGHT_PER_SLOT * slots, backlog):
                batch, waiting = waiting[:step], waiting[step:]
                self._track(client.submit(SealedWork.total, shipped, batch, pure=False), 0, len(batch))
            if not self._running:
                self._fetch()
            try:
                future = self._finished.get(timeout=0.25)
            except queue.Empty:
                continue
            if isinstance(future, concurrent.futures.Future):
                sums, self._fetching = add_up([sums, future.result()]), None
            elif count := self._keep(future):
                advance(count)
                batches_done += 1
        return sums

    def _track(self, future: Future, level: int, count: int) -> None:
        self._running[future] = level, count
        future.add_done_callback(self._finished.put)

    def _keep(self, future: Future) -> int:
        """Put a finished task in the tree, and give the number of the work's tasks that it ran."""
        level, count = self._running.pop(future)
        if future.status in ("error", "cancelled"):
            future.result()
        self._levels[level].append(future)
        if len(self._levels[level]) == _FAN_IN:
            parts = self._levels.pop(level)
            self._track(self._client.submit(add_up, parts, pure=False, priority=1), level + 1, 0)
        return count

    def _fetch(self) -> None:
        """In the background, since a worker that is cut off holds it up until the scheduler notices."""
        if self._fetching is None and self._levels:
            parts = [future for level in self._levels.values() for future in level]
            self._levels.clear()
            loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
            self._fetching = asyncio.run_coroutine_threadsafe(_fetched(parts), loop)
            self._fetching.add_done_callback(self._finished.put)

    def _stop(self) -> None:
        with suppress(Exception, concurrent.futures.CancelledError):
            if self._fetching is not None:
                self._fetching.cancel()
            if self._running:  # Dask cannot stop a started task, and these may still be writing to scratch.
                deadline = time.monotonic() + 2
                while time.monotonic() < deadline and not all(future.done() for future in self._running):
                    time.sleep(0.02)
                self._client.cancel(list(self._running))


async def _fetched(parts: list[Future]) -> Sums:
    """One at a time, so that what has arrived is safe while a lost part is computed again."""
    sums: Sums = {}
    while parts:
        part = parts.pop()
        sums = add_up([sums, await part.client.gather(part)])
    return sums


def _ship(work: SealedWork) -> SealedWork:
    """A task rather than scattered data, so that it outlives the worker that holds it."""
    return work
