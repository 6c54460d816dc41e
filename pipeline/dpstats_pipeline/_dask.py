"""The Dask engine: a bounded stream of tasks, added up in a tree on the workers."""

import itertools
import weakref
from collections import defaultdict
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Self

from distributed import Client, Future, KilledWorker, as_completed, wait

from dpstats._execution.engine import Engine, Resources, Scratch
from dpstats._execution.progress import Advance
from dpstats._execution.work import Sums, Work, add_up
from dpstats._values import whole
from dpstats.errors import OptionError, RunError
from dpstats_pipeline import _dask_cluster
from dpstats_pipeline._batches import SealedWork, batches
from dpstats_pipeline._scratch import zarr_scratch
from dpstats_pipeline._storage import Location, StorageOptions

_FAN_IN = 4
_IN_FLIGHT_PER_SLOT = 3
_INLINE_BYTES = 2**17  # Larger work is sent once, not with every task.
_WORKER_SECONDS = 60
_UNLIMITED_MEMORY = 2**31  # Assumed for a slot whose worker states no limit.


class DaskEngine(Engine):
    """Run tests on a Dask cluster.

    `client` is a `distributed.Client` or a scheduler's address. Without one, the engine starts `workers`
    processes (default: one per core) on loopback when it is first used, each within `memory_limit`, and
    stops them on `close()` or at the end of a `with` block. A client that you pass stays open.

    `scratch` is a folder or URL that the driver and all workers share (default: the temporary folder, which
    suits one machine). It holds copies of the data while a test runs.
    """

    def __init__(
        self,
        client: Client | str | None = None,
        *,
        workers: int | None = None,
        memory_limit: int | str | None = None,
        scratch: Location | None = None,
        storage_options: StorageOptions = None,
        progress: bool = False,
    ) -> None:
        if not isinstance(client, Client | str | None):
            raise OptionError("client must be a distributed.Client, a scheduler's address, or None.")
        if client is not None and (workers is not None or memory_limit is not None):
            raise OptionError(
                "workers and memory_limit size a new local cluster; drop them, or the scheduler."
            )
        self._target, self._memory_limit = client, memory_limit
        self._workers = None if workers is None else whole(1)("workers", workers)
        self._scratch_parent, self._storage_options, self.progress = scratch, storage_options, progress
        self._connected: Client | None = None
        self._owned = ExitStack()
        weakref.finalize(self, self._owned.close)

    def close(self) -> None:
        """Stop whatever this engine started."""
        self._connected = None
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _client(self) -> Client:
        if self._connected is None:
            if self._target is None:
                self._connected = _dask_cluster.start_local(self._owned, self._workers, self._memory_limit)
            elif isinstance(self._target, str):
                self._connected = _dask_cluster.connect(self._owned, self._target)
            else:
                self._connected = self._target
        if self._connected.status != "running":
            raise RunError("The Dask client is closed, or has lost its scheduler.")
        return self._connected

    def _resources(self) -> Resources:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise RunError(f"The Dask cluster had no worker for {_WORKER_SECONDS} s. Start some.") from None
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        memory = min(
            (worker["memory_limit"] or 0) // worker["nthreads"] or _UNLIMITED_MEMORY for worker in workers
        )
        return Resources(sum(worker["nthreads"] for worker in workers), memory)

    def _scratch(self) -> AbstractContextManager[Scratch]:
        return zarr_scratch(self._scratch_parent, self._storage_options)

    def _total(self, work: Work, tasks: range, advance: Advance) -> Sums:
        running: dict[Future, tuple[int, int]] = {}  # Each one's level in the tree, and its tasks.
        try:
            return self._reduce(SealedWork(work), tasks, advance, running)
        except KilledWorker:
            raise RunError(
                f"A task ({work.label}) killed every worker that tried it. Give the workers more memory."
            ) from None
        except CancelledError:
            raise RunError(
                "The Dask scheduler was lost, or cancelled the job. Nothing was released."
            ) from None
        finally:
            if running:  # Dask cannot stop a started task, and these may still be writing to scratch.
                with suppress(Exception, CancelledError):
                    wait(list(running), timeout=2)
                    self._client.cancel(list(running))

    def _reduce(
        self, work: SealedWork, tasks: range, advance: Advance, running: dict[Future, tuple[int, int]]
    ) -> Sums:
        client = self._client
        slots = max(1, sum(client.nthreads().values()))
        shipped = work if work.size < _INLINE_BYTES else client.submit(_ship, work, pure=False)
        waiting, finished = batches(tasks, slots), as_completed(loop=client.loop)
        levels: defaultdict[int, list[Future]] = defaultdict(list)

        def track(future: Future, level: int, count: int) -> None:
            running[future] = level, count
            finished.add(future)

        def fill() -> None:
            for batch in itertools.islice(waiting, max(0, _IN_FLIGHT_PER_SLOT * slots - len(running))):
                track(client.submit(SealedWork.total, shipped, batch, pure=False), 0, len(batch))

        fill()
        for future in finished:
            level, count = running.pop(future)
            if future.status in ("error", "cancelled"):
                future.result()
            advance(count)
            levels[level].append(future)
            if len(levels[level]) == _FAN_IN:
                track(client.submit(add_up, levels.pop(level), pure=False, priority=1), level + 1, 0)
            fill()
        return add_up(future.result() for level in levels.values() for future in level)


def _ship(work: SealedWork) -> SealedWork:
    """A task rather than scattered data, so that it outlives the worker that holds it."""
    return work
