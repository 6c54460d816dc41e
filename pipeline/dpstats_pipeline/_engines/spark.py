"""The Spark engine: each partition adds up its share of the tasks, and the shares meet in a tree."""

import contextlib
import io
import re
import socket
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import psutil

from dpstats._docstrings import documented
from dpstats._execution.engine import Role
from dpstats._execution.progress import Advance
from dpstats._execution.threads import usable_cores
from dpstats._execution.work import add_up
from dpstats.errors import DataError, OptionError, RunError
from dpstats.extension import Resources, Sums, Work, Workspace, whole
from dpstats_pipeline._engines.batches import SealedWork, self_contained
from dpstats_pipeline._engines.cluster_engine import PROCESS_BYTES, ClusterEngine, memory_size
from dpstats_pipeline._engines.spark_jobs import (
    Batches,
    collect,
    is_connect,
    map_partitions,
    run_job,
    values_of,
)
from dpstats_pipeline._engines.spark_session import is_submitted, open_session
from dpstats_pipeline._extras import require
from dpstats_pipeline._storage import Location, StorageOptions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_FAN_IN = 4
_TASKS_PER_PARTITION = 32
_PARTITIONS_PER_SLOT = (2, 64)
_UNSTATED_MEMORY = 2**30


@documented()
class SparkEngine(ClusterEngine):
    """Run tests on Spark: local, standalone, YARN, Kubernetes or Spark Connect.

    Pass it to any test as ``engine=``, and the test also takes Spark data frames. It needs the extra
    ``spark`` and Java 17 or later, and every executor needs the same dpstats as the driver. The engine starts
    or joins its session when it is first used. It stops what it started on `close`, or at the end of a
    ``with`` block.

    Parameters
    ----------
    session : pyspark.sql.SparkSession or str, optional
        A session, which stays open, or a master such as ``"local[4]"``, ``"yarn"``, ``"spark://host:7077"``
        or ``"sc://host:15002"``. By default the engine uses spark-submit's master or the running session, or
        else starts a local one that listens on loopback only.
    workers : int, optional
        The number of slots of a new local session. The default is one for each core.
    memory_limit : int or str, optional
        The memory that each task's Python process may use, in bytes or as in "2GiB". Tiles are sized to it.
        The default follows ``spark.executor.pyspark.memory``. Without that it is 1 GiB, or for a local
        session an even share of half the machine's memory.

    Examples
    --------
    >>> import dpstats
    >>> from dpstats_pipeline import SparkEngine
    >>> x, y = range(500), range(400, 900)
    >>> with SparkEngine(workers=1) as engine:
    ...     dpstats.ipm_test(x, y, metric="kolmogorov", epsilon=1, engine=engine).reject
    True
    """

    task_seconds, work_seconds = 0.003, 0.6

    def __init__(
        self,
        session: "SparkSession | str | None" = None,
        *,
        workers: int | None = None,
        memory_limit: int | str | None = None,
        scratch: Location | None = None,
        storage_options: StorageOptions = None,
        checkpoint: Location | None = None,
        progress: bool = False,
    ) -> None:
        require("spark", "The Spark engine", "pyspark", "pandas")
        super().__init__(scratch, storage_options, checkpoint, progress)
        if not isinstance(session, str | None) and not hasattr(session, "createDataFrame"):
            raise OptionError("session must be a SparkSession, a master such as spark://host:7077, or None.")
        if isinstance(session, str) and not re.match(
            r"local(\[.+\]|-cluster\[.+\])?$|yarn$|\w+://.", session
        ):
            raise OptionError(
                f"{session!r} is not a Spark master, such as local[4], spark://host:7077 or sc://host:15002."
            )
        if isinstance(session, str) and session.startswith("sc://"):
            require("spark", "Spark Connect", "grpc", "grpc_status")
        if session is not None and workers is not None:
            raise OptionError(
                "workers applies only to a new local session. With a master or a session, drop it."
            )
        self._target = session
        self._workers = usable_cores() if workers is None else whole(1)("workers", workers)
        self._memory = None if memory_limit is None else memory_size("memory_limit", memory_limit)
        self._counted_slots = 0

    @property
    def _session(self) -> Any:
        if self._connected is None:
            if isinstance(self._target, str | None):
                self._connected = open_session(self._owned, self._target, self._workers)
            else:
                self._connected = self._target
        session = self._connected
        if session.is_stopped if is_connect(session) else session.sparkContext._jsc is None:
            raise RunError("The Spark session has been stopped. Start another.")
        return session

    def resources(self) -> Resources:
        from pyspark import SparkContext

        if self._target is None and not is_submitted() and SparkContext._active_spark_context is None:
            slots, memory = self._workers, _local_memory(self._workers)  # Known without starting anything.
        else:
            slots, setting = self._slots(), self._session.conf.get
            memory = _UNSTATED_MEMORY
            if stated := setting("spark.executor.pyspark.memory", None):
                size = memory_size("spark.executor.pyspark.memory", _spark_size(stated))
                memory = size // int(setting("spark.executor.cores", None) or 1)
            elif not is_connect(self._session) and self._session.sparkContext.master.startswith("local"):
                memory = _local_memory(slots)
        return Resources(slots, self._memory or memory, reserved=PROCESS_BYTES)

    def _slots(self) -> int:
        session = self._session
        if not is_connect(session):
            if not self._counted_slots and not re.match(r"local(\[|$)", session.sparkContext.master):
                run_job(session.range(1, numPartitions=1))  # Executors register some time after the start.
            self._counted_slots = session.sparkContext.defaultParallelism
        elif not self._counted_slots:  # A range has as many partitions as the cluster has slots.
            last = run_job(session.range(2**16).selectExpr("spark_partition_id() p").selectExpr("max(p)"))
            self._counted_slots = last.column(0)[0].as_py() + 1
        return self._counted_slots

    def total(self, work: Work, tasks: range, advance: Advance) -> Sums:
        if not tasks:
            return {}
        sealed, (fewest, most) = SealedWork(work), (share * self._slots() for share in _PARTITIONS_PER_SLOT)
        parts = min(len(tasks), max(fewest, len(tasks) // _TASKS_PER_PARTITION), most)

        def run(batches: Batches) -> Sums:
            # Neighbouring tasks cost alike, so strides make equal shares.
            numbers = [number for batch in batches for number in batch.column("id").to_pylist()]
            return add_up(sealed.total(tasks[number::parts]) for number in numbers)

        frame, width = map_partitions(self._session.range(parts, numPartitions=parts), run), parts
        while width > _FAN_IN:
            width = -(-width // _FAN_IN)
            frame = map_partitions(frame.repartition(width, "part"), lambda found: add_up(values_of(found)))
        reported = 0

        def report(finished: int) -> None:
            nonlocal reported
            done = max(reported, len(tasks) * min(finished, parts) // parts)
            advance(done - reported)
            reported = done

        total = add_up(collect(frame, report))
        report(parts)
        return total

    def on_every_worker(self, probe: Callable[[], Any]) -> dict[str, Any]:
        """Spark cannot address an executor, so these are the hosts that four tasks a slot land on."""
        run, parts = self_contained(probe), 4 * self._slots()
        frame = self._session.range(parts, numPartitions=parts)
        answers = collect(map_partitions(frame, lambda batches: (list(batches), socket.gethostname(), run())))
        return {f"executors on {host}": said for _, host, said in answers}

    def adopt(self, data: Any, workspace: Workspace, role: Role) -> Any:
        if not type(data).__module__.startswith("pyspark."):
            return data
        from dpstats._data.arrays.frame_rules import columns_of, frame_rules, open_columns, survey
        from dpstats._data.views import as_read
        from dpstats.extension import Sample
        from dpstats_pipeline._engines.partitions import (
            Assembled,
            coded_blocks,
            unordered_error,
            write_blocks,
        )

        frame = data.to_spark() if hasattr(type(data), "to_spark") else data
        if not hasattr(type(frame), "mapInArrow") or frame.isStreaming or not frame.columns:
            raise DataError(f"{role.name} must be a Spark DataFrame with some columns, and not a stream.")
        schema = frame.limit(0).toArrow().schema
        if role.paired and _is_shuffled(frame):
            raise unordered_error(role.name, "localCheckpoint()")
        scratch = workspace.scratch
        plain = frame.toDF(*(f"c{index}" for index in range(len(schema))))  # Spark would parse their dots.
        reads, names = role.reads, schema.names
        schema = as_read(schema.empty_table(), reads).schema
        positions = open_columns(schema, role.unit)

        def read(batches: Iterable[Any]) -> Iterator[Any]:
            return (as_read(one, reads, names) for one in batches)

        surveys = map_partitions(plain, lambda some: add_up(survey(one, positions) for one in read(some)))
        rules = frame_rules(schema, add_up(collect(surveys)) if positions else {}, role.name, role.unit)
        written = map_partitions(plain, lambda some: write_blocks(scratch, coded_blocks(read(some), rules)))
        stored = [block for part in collect(written) for block in part]
        return Sample(Assembled(stored, role.name), columns_of(schema, rules))


def _local_memory(slots: int) -> int:
    return psutil.virtual_memory().total // (2 * slots)


def _spark_size(text: str) -> str:
    """Spark's sizes are binary, and in MiB where they have no unit."""
    unit = re.sub(r"[\d\s]|i?b$", "", text.lower())
    return f"{re.sub(r'[^0-9]', '', text)}{unit or 'm'}ib"


def _is_shuffled(frame: Any) -> bool:
    with contextlib.redirect_stdout(io.StringIO()) as plan:
        frame.explain()
    return (
        re.search(r"(?m)^[\s:+-]*(Exchange|CollectLimit|TakeOrderedAndProject) ?", plan.getvalue())
        is not None
    )
