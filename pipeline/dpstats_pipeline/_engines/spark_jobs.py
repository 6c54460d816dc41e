"""Functions as Spark jobs. Only `mapInArrow` is used, since Spark Connect has no RDDs."""

import base64
import pickle
import re
import secrets
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import pyarrow as pa

from dpstats.errors import DPStatsError, RunError
from dpstats_pipeline._engines.spark_session import cause

Batches = Iterator[pa.RecordBatch]
_ENVELOPE = re.compile(r"dpstats-error<([A-Za-z0-9+/=]+)>")


def map_partitions(frame: Any, function: Callable[[Batches], Any]) -> Any:
    """A frame with one row for each partition: its number, and what `function` made of it, pickled."""

    def run(batches: Batches) -> Batches:
        from pyspark import TaskContext

        try:
            value = pickle.dumps(function(batches))
        except DPStatsError as error:  # Spark brings back only the text of an exception.
            raise RuntimeError(f"dpstats-error<{base64.b64encode(pickle.dumps(error)).decode()}>") from None
        part = TaskContext.get().partitionId()  # type: ignore[union-attr]
        yield pa.record_batch({"part": pa.array([part], pa.int64()), "value": pa.array([value], pa.binary())})

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*pandas")  # About its version; no pandas object is made here.
        return frame.mapInArrow(run, "part long, value binary")


def values_of(batches: Batches) -> Iterator[Any]:
    return (pickle.loads(cell.as_buffer()) for batch in batches for cell in batch.column("value"))


def collect(frame: Any, report: Callable[[int], object] = lambda finished: None) -> Iterator[Any]:
    """The values of `map_partitions`, in order. `report` hears how many partitions have finished."""
    table = run_job(frame, report)
    order = table.column("part").to_numpy().argsort()
    return (pickle.loads(table.column("value")[int(row)].as_buffer()) for row in order)


def run_job(frame: Any, report: Callable[[int], object] = lambda finished: None) -> pa.Table:
    """A thread waits for Spark, which leaves this one free to cancel the job on Ctrl-C."""
    session, tag = frame.sparkSession, f"dpstats-{secrets.token_hex(8)}"
    context = None if is_connect(session) else session.sparkContext
    outcome: Future[pa.Table] = Future()

    def run() -> None:
        try:
            if context is None:
                session.addTag(tag)
            else:
                context.setJobGroup(tag, "dpstats", interruptOnCancel=True)
            outcome.set_result(frame.toArrow())
        except BaseException as error:
            outcome.set_exception(error)

    if context is None:
        threading.Thread(target=run, daemon=True).start()
    else:
        from pyspark import InheritableThread

        InheritableThread(run, daemon=True).start()  # It keeps the caller's scheduler pool.
    try:
        while not wait([outcome], timeout=0.5).done:
            if context is not None:
                report(_finished_tasks(context.statusTracker(), tag))
        return outcome.result()
    except Exception as error:
        raise _as_ours(error) from None
    finally:
        if not outcome.done():
            with suppress(Exception):
                session.interruptTag(tag) if context is None else context.cancelJobGroup(tag)
            wait([outcome], timeout=5)


def is_connect(session: Any) -> bool:
    return ".connect." in type(session).__module__


def _finished_tasks(tracker: Any, group: str) -> int:
    jobs = filter(None, map(tracker.getJobInfo, tracker.getJobIdsForGroup(group)))
    stages = filter(None, map(tracker.getStageInfo, {stage for job in jobs for stage in job.stageIds}))
    return max((stage.numCompletedTasks for stage in stages), default=0)


def _as_ours(error: Exception) -> Exception:
    if found := _ENVELOPE.search(str(error)):
        return pickle.loads(base64.b64decode(found[1]))
    if "No module named 'dpstats" in str(error):
        return RunError(
            "Spark's executors cannot import dpstats. Install it there, in the Python of PYSPARK_PYTHON."
        )
    return RunError(f"The Spark job failed, and nothing was released: {cause(error)}")
