"""Tasks and processes that the tests can watch. Workers import this module."""

import os
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import psutil

from dpstats._execution.work import Work


@dataclass(frozen=True, repr=False)
class Count(Work):
    """Adds up the task numbers, and counts the tasks of each process."""

    label = "count"
    tasks: int
    seconds: float = 0.0
    error: Exception | None = None

    def __len__(self):
        return self.tasks

    def run(self, index):
        time.sleep(self.seconds)
        if self.error is not None and index == self.tasks // 2:
            raise self.error
        return {"sum": np.array(index), ("process", os.getpid()): np.array(1)}


def total(engine, work):
    with engine._workspace() as workspace:
        return workspace.total(work)


def until(condition, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def alive(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if running(process)]


def listening_hosts(processes):
    sockets = [socket for process in processes for socket in process.net_connections("inet")]
    return {s.laddr.ip.removeprefix("::ffff:") for s in sockets if s.status == psutil.CONN_LISTEN}


@contextmanager
def started(words, **variables):
    """A process in a group of its own, as a shell would start it. Nothing of it outlives the block."""
    process = psutil.Popen(
        [str(word) for word in words],
        env={**os.environ, **{name: str(value) for name, value in variables.items()}},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()
