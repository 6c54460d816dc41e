"""Dask workers as SLURM or PBS jobs.

Compute nodes must reach the scheduler, so it cannot be on loopback. It listens on one named interface, and
admits only those who hold this job's TLS key.
"""

import asyncio
import logging
import re
import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, fields
from typing import Any

import dask
import psutil
from dask.utils import parse_timedelta
from distributed import Client, SchedulerPlugin, Security

from dpstats._execution.owned_folders import owned_folder
from dpstats._suggestions import suggest
from dpstats.errors import OptionError, RunError
from dpstats.extension import one_of, whole
from dpstats_pipeline._engines.cluster_engine import memory_size
from dpstats_pipeline._extras import require

_QUEUES = {"slurm": ("SLURMCluster", "sbatch"), "pbs": ("PBSCluster", "qsub")}
_PASSED_ON = (
    "queue",
    "account",
    "python",
    "log_directory",
    "local_directory",
    "job_extra_directives",
    "job_script_prologue",
)


@dataclass(frozen=True)
class JobQueue:
    kind: str
    interface: str
    cores: int  # Of each job, with one worker on each.
    memory: str  # Of each job.
    jobs: int = 1
    walltime: str = "01:00:00"
    wait: int = 3600  # Seconds that the queue may leave us without any worker.
    key_directory: str | None = None
    queue: str | None = None
    account: str | None = None
    python: str | None = None
    log_directory: str | None = None
    local_directory: str | None = None
    job_extra_directives: list[str] = field(default_factory=list)
    job_script_prologue: list[str] = field(default_factory=list)

    @classmethod
    def from_mapping(cls, table: Mapping[str, Any]) -> "JobQueue":
        if not isinstance(table, Mapping):
            raise OptionError("jobqueue must be a table with at least kind, interface, cores and memory.")
        known = [each.name for each in fields(cls)]
        for key in table.keys() - set(known):
            raise OptionError(f"There is no jobqueue setting {key!r}. {suggest(key, known)}")
        if not table.get("interface"):
            raise OptionError(
                "jobqueue needs interface: the network that the compute nodes reach, such as ib0."
            )
        for key in {"kind", "cores", "memory"} - table.keys():
            raise OptionError(f'jobqueue needs {key}, as in kind = "slurm", cores = 8, memory = "16GiB".')
        return cls(**table)

    def __post_init__(self) -> None:
        one_of(*_QUEUES)("jobqueue.kind", self.kind)
        for name in ("cores", "jobs", "wait"):
            whole(1)(f"jobqueue.{name}", getattr(self, name))
        for name in ("job_extra_directives", "job_script_prologue"):
            lines = getattr(self, name)
            if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
                raise OptionError(f"jobqueue.{name} must be a list of lines.")
        self.worker_memory, self._seconds  # noqa: B018  (bad ones are errors, now)

    @property
    def worker_memory(self) -> int:
        return memory_size("jobqueue.memory", self.memory) // self.cores

    @property
    def _seconds(self) -> int:
        if not (parts := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", str(self.walltime))):
            raise OptionError(f'jobqueue.walltime must look like "02:00:00", not {self.walltime!r}.')
        return sum(int(n or 0) * unit for n, unit in zip(parts.groups(), (86400, 3600, 60, 1), strict=True))

    def start(self, owned: ExitStack, shared_folder: str, security: Security | None) -> Client:
        """A client of a new cluster; closing `owned` cancels its jobs and removes its keys."""
        require("jobqueue", "A jobqueue", "dask_jobqueue", "cryptography")
        import dask_jobqueue

        cluster_class, command = _QUEUES[self.kind]
        if shutil.which(command) is None:
            raise RunError(f"There is no {command} here. Run dpstats on a node that can submit jobs.")
        if self.interface not in (interfaces := list(psutil.net_if_addrs())):
            raise OptionError(
                f"There is no interface {self.interface!r}. {suggest(self.interface, interfaces)}"
            )
        keys = owned.enter_context(owned_folder(shared_folder, "keys-"))
        # Workers retire before the queue kills them, and not all at once; new jobs take their place.
        lifetime = f"--lifetime {self._seconds * 9 // 10}s --lifetime-stagger {self._seconds // 20}s"
        cluster = getattr(dask_jobqueue, cluster_class)(
            cores=self.cores,
            processes=self.cores,
            memory=str(self.worker_memory * self.cores),
            walltime=self.walltime,
            interface=self.interface,
            job_name="dpstats",
            security=security or Security.temporary(),
            shared_temp_directory=keys,
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=f"--no-dashboard --dashboard-address 127.0.0.1:0 {lifetime}".split(),
            silence_logs=logging.ERROR,
            **{name: getattr(self, name) for name in _PASSED_ON if getattr(self, name)},
        )
        for value in vars(cluster).values():  # dask-jobqueue leaves its key files to the garbage collector.
            if isinstance(value, tempfile._TemporaryFileWrapper):
                owned.callback(value.close)
        cluster.shutdown_on_close = (
            False  # At Python's exit, Dask's way fails as `_close` says, and ours hangs.
        )
        owned.callback(_close, cluster)
        keeper = _Keeper(cluster, self.jobs)
        try:
            cluster.sync(keeper.submit)
        except RuntimeError as error:
            said = str(error).rpartition("stderr:")[2].strip()
            raise RunError(f"{command} refused the workers' job: {said}") from None
        cluster.sync(keeper.begin)
        owned.callback(cluster.sync, keeper.end)
        client = Client(cluster, set_as_default=False)
        owned.callback(client.close)
        return client


def _close(cluster: Any) -> None:
    """Dask asserts that each job still in memory is marked closed, which dask-jobqueue never does."""
    getattr(cluster, "_created", set()).clear()
    cluster.close()


class _Keeper(SchedulerPlugin):
    """Keeps `jobs` jobs in the queue, by replacing each one once all its workers have left.

    Dask's adaptive scaling never notices the end of a job with several workers (distributed issue 9102). Its
    work runs in the scheduler's event loop.
    """

    def __init__(self, cluster: Any, jobs: int) -> None:
        self._cluster, self._jobs = cluster, jobs
        self._last_seen: dict[str, float] = {}  # By job. One that still waits in the queue is not here.
        self._ended = asyncio.Event()
        # A worker that ran out of memory is restarted within its job, which takes a moment.
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))

    async def submit(self) -> None:
        """Awaited, since `scale` alone would only log a refusal."""
        self._cluster.scale(jobs=self._jobs)
        await self._cluster

    async def begin(self) -> None:
        self._cluster.scheduler.add_plugin(self)
        self._task = asyncio.create_task(self._keep())

    async def end(self) -> None:
        """It finishes a submission that is under way, whose job could not be cancelled otherwise."""
        self._ended.set()
        await self._task

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._note_workers()

    def _note_workers(self) -> None:
        present = {worker.name for worker in self._cluster.scheduler.workers.values()}
        for name, spec in self._cluster.worker_spec.items():
            if any(name + suffix in present for suffix in spec.get("group", [""])):
                self._last_seen[name] = time.monotonic()

    async def _keep(self) -> None:
        while not self._ended.is_set():
            self._note_workers()
            for name, job in self._cluster.workers.items():
                if job.job_id is None:  # The queue refused it, perhaps only for now.
                    self._last_seen.setdefault(name, time.monotonic())
            if over := [
                job for job, seen in self._last_seen.items() if time.monotonic() - seen > self._grace
            ]:
                # First, so that the new jobs get new names: Dask would take a reused one for the old job.
                self._cluster.scale(jobs=self._jobs + len(over))
                for name in over:
                    del self._last_seen[name]
                    self._cluster.worker_spec.pop(name, None)  # `submit` then cancels it.
                with suppress(RuntimeError, OSError):  # Dask logs it, and the job is tried again.
                    await self.submit()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), 0.5)
