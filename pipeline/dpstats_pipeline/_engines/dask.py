"""The Dask engine: its settings, its cluster, and what that cluster's failures mean."""

import itertools
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, KilledWorker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError
from distributed.system import MEMORY_LIMIT

from dpstats._docstrings import documented
from dpstats._execution.engine import Role
from dpstats._execution.progress import Advance
from dpstats._execution.threads import usable_cores
from dpstats.errors import OptionError, RunError
from dpstats.extension import Resources, Sums, Work, Workspace, whole
from dpstats_pipeline._engines import dask_cluster as _dask_cluster
from dpstats_pipeline._engines.batches import SealedWork, self_contained
from dpstats_pipeline._engines.cluster_engine import PROCESS_BYTES, ClusterEngine, memory_size
from dpstats_pipeline._engines.dask_sums import StreamedSum
from dpstats_pipeline._engines.jobqueue import JobQueue
from dpstats_pipeline._storage import Location, StorageOptions

_WORKER_SECONDS = 60
_UNLIMITED_MEMORY = 2**31  # Assumed for a slot whose worker states no limit.
_LOST = "The Dask scheduler was lost, or cancelled the job. Nothing was released; run again."


@documented()
class DaskEngine(ClusterEngine):
    """Run tests on a Dask cluster. Pass it to any test as ``engine=``.

    The engine starts or joins its cluster when it is first used. It stops what it started on `close`, or at
    the end of a ``with`` block. Tests on it also take Dask arrays and frames. Every worker and the scheduler
    need the same dpstats as the driver. In a script, put the work under ``if __name__ == "__main__":``, since
    local workers import the script.

    Parameters
    ----------
    client : distributed.Client or str, optional
        A client, which stays open, or a scheduler's address. Without it or `jobqueue`, the engine starts
        local processes that listen on loopback only.
    workers : int, optional
        The number of processes of a local cluster. The default is one for each core.
    memory_limit : int or str, optional
        The memory of each local worker, in bytes or as in "2GiB". Tiles are sized to it. By default the
        workers share the machine's memory evenly.
    jobqueue : mapping, optional
        Start the workers as SLURM or PBS jobs. It needs the extra ``jobqueue``, and a `scratch` that the
        nodes share. The first four keys are required:

        - ``kind``: "slurm" or "pbs".
        - ``interface``: the network that the driver and the compute nodes share, such as "ib0".
        - ``cores`` and ``memory``: those of each job. There is one worker on each core.
        - ``jobs``: how many jobs to keep in the queue; default 1.
        - ``walltime``: that of each job; default "01:00:00". Workers retire at about nine tenths of it.
        - ``wait``: the default of `worker_wait`; itself 3,600 by default.
        - ``key_directory``: a shared folder for the TLS key; default `scratch`. It is required if that is a
          URL.
        - ``queue``, ``account``, ``python``, ``log_directory``, ``local_directory``, ``job_extra_directives``
          and ``job_script_prologue``: passed to dask-jobqueue.
    worker_wait : int, optional
        For how many seconds the cluster may have no worker before a test fails. The default is 60, or the job
        queue's ``wait``.
    tls_ca, tls_cert, tls_key : path, optional
        The PEM files for a scheduler at a ``tls://`` address, or for a job queue, which otherwise makes a new
        key.

    Examples
    --------
    >>> import dpstats
    >>> from dpstats_pipeline import DaskEngine
    >>> with DaskEngine(workers=1) as engine:
    ...     dpstats.drift_test(range(5000), range(4000, 9000), epsilon=1, engine=engine).reject
    True
    """

    task_seconds, work_seconds = 0.002, 0.03

    def __init__(
        self,
        client: Client | str | None = None,
        *,
        workers: int | None = None,
        memory_limit: int | str | None = None,
        jobqueue: Mapping[str, Any] | None = None,
        worker_wait: int | None = None,
        tls_ca: Location | None = None,
        tls_cert: Location | None = None,
        tls_key: Location | None = None,
        scratch: Location | None = None,
        storage_options: StorageOptions = None,
        checkpoint: Location | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__(scratch, storage_options, checkpoint, progress)
        if not isinstance(client, Client | str | None):
            raise OptionError("client must be a distributed.Client, a scheduler's address, or None.")
        if client is not None and jobqueue is not None:
            raise OptionError(
                "A jobqueue starts a scheduler of its own. Give a jobqueue or a scheduler, not both."
            )
        if (client, jobqueue) != (None, None) and (workers, memory_limit) != (None, None):
            raise OptionError(
                "workers and memory_limit apply only to a new local cluster. With a scheduler or a jobqueue, "
                "drop them."
            )
        self._target, self._security = client, _dask_cluster.TLS(tls_ca, tls_cert, tls_key).security()
        if self._security is not None and not isinstance(client, str) and jobqueue is None:
            raise OptionError(
                "tls_ca, tls_cert and tls_key need a scheduler's address or a jobqueue. Give one."
            )
        self._queue = None if jobqueue is None else JobQueue.from_mapping(jobqueue)
        self._patience = _WORKER_SECONDS if self._queue is None else self._queue.wait
        if worker_wait is not None:
            self._patience = whole(1)("worker_wait", worker_wait)
        self._workers = usable_cores() if workers is None else whole(1)("workers", workers)
        self._memory = MEMORY_LIMIT // self._workers
        if memory_limit not in (None, "auto"):
            self._memory = min(memory_size("memory_limit", memory_limit), MEMORY_LIMIT)
        if self._queue is not None:
            self._workers, self._memory = self._queue.jobs * self._queue.cores, self._queue.worker_memory
            self._key_folder = self._queue.key_directory or os.fspath(scratch or "")
            if scratch is None or not os.path.isdir(self._key_folder):
                raise OptionError(
                    "A jobqueue needs scratch that the compute nodes share: a folder that exists, or a URL "
                    "together with such a folder as jobqueue.key_directory."
                )

    @property
    def _client(self) -> Client:
        if self._connected is None:
            if self._queue is not None:
                self._connected = self._queue.start(self._owned, self._key_folder, self._security)
            elif self._target is None:
                self._connected = _dask_cluster.start_local(self._owned, self._workers, self._memory)
            elif isinstance(self._target, str):
                self._connected = _dask_cluster.connect(self._owned, self._target, self._security)
            else:
                self._connected = self._target
        if self._connected.status != "running":
            raise RunError("The Dask client is closed, or has lost its scheduler. Connect a new one.")
        return self._connected

    def _present_workers(self) -> list[dict[str, Any]]:
        """Waits for at least one."""
        deadline, client = time.monotonic() + self._patience, self._client
        with _as_run_error("looking for workers"), ExitStack() as waiting:
            for attempt in itertools.count():
                if client.scheduler is None or client.status != "running":
                    raise RunError(_LOST)
                if workers := client.sync(client.scheduler.identity, n_workers=-1)["workers"]:
                    break
                if time.monotonic() > deadline:
                    raise RunError(
                        f"The Dask cluster had no worker for {self._patience} s. Start some, see their logs, "
                        "or wait longer with worker_wait (--worker-wait)."
                    )
                if attempt == 0:  # An adaptive cluster starts no worker until it has a task.
                    waiting.callback(client.submit(int, pure=False).release)
                time.sleep(0.1)
        return list(workers.values())

    def _slots(self) -> int:
        present = sum(worker["nthreads"] for worker in self._present_workers())
        return self._workers if self._target is None else present

    def resources(self) -> Resources:
        if self._target is None:  # Known without starting anything.
            return Resources(self._workers, self._memory, reserved=PROCESS_BYTES)
        workers = [(worker["memory_limit"] or 0, worker["nthreads"]) for worker in self._present_workers()]
        memory, threads = min((limit // threads or _UNLIMITED_MEMORY, threads) for limit, threads in workers)
        return Resources(sum(threads for _, threads in workers), memory, reserved=PROCESS_BYTES // threads)

    def on_every_worker(self, probe: Callable[[], Any]) -> dict[str, Any]:
        self._present_workers()
        answers = self._client.run(self_contained(probe), on_error="return")
        return {name: repr(said) if isinstance(said, Exception) else said for name, said in answers.items()}

    def adopt(self, data: Any, workspace: Workspace, role: Role) -> Any:
        if not type(data).__module__.startswith(("dask.array", "dask.dataframe")):
            return data
        from dpstats_pipeline._engines.dask_inputs import stage_collection

        self._present_workers()
        with _as_run_error(f"staging {role.name}"), self._client.as_current():
            return stage_collection(data, self._client, workspace.scratch, role)

    def total(self, work: Work, tasks: range, advance: Advance) -> Sums:
        with _as_run_error(work.label):
            may_adapt = self._target is not None  # The clusters that we start have a fixed size.
            return StreamedSum(self._client, SealedWork(work), self._slots, may_adapt).total(tasks, advance)


@contextmanager
def _as_run_error(label: str) -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise RunError(
            f"A task ({label}) killed every worker that tried it. Give the workers more memory, and check "
            "them with `dpstats doctor`."
        ) from None
    except (CancelledError, ClosedClientError, CommClosedError):
        raise RunError(_LOST) from None
    except OSError as error:
        if "Timed out" in str(error):  # Dask has no class for a connection that fails.
            raise RunError(_LOST) from None
        raise
    except ModuleNotFoundError as error:
        raise RunError(
            f"The Dask cluster cannot import {error.name}. Install the same dpstats on the scheduler and on "
            "every worker."
        ) from None
