"""Tasks and processes that the tests can watch. Workers import this module."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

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


@dataclass(frozen=True, repr=False)
class Fatal(Work):
    """Other work, whose middle task kills its process (or that process's JVM) the first time it runs."""

    label = "fatal"
    work: Work
    grave: Path
    jvm: bool = False

    def __len__(self):
        return len(self.work)

    def run(self, index):
        if index == len(self) // 2 and not self.grave.exists():
            victim = psutil.Process()
            if self.jvm:
                victim = next(parent for parent in victim.parents() if parent.name() == "java")
                assert "CoarseGrainedExecutorBackend" in " ".join(victim.cmdline())
            self.grave.write_text(str(victim.pid))
            victim.send_signal(signal.SIGKILL)
            time.sleep(1)
        return self.work.run(index)


def watch(engine, before):
    """Call `before(work, tasks)` ahead of each set of tasks. It may return other work to run instead."""
    run = engine.total
    engine.total = lambda work, tasks, advance: run(before(work, tasks) or work, tasks, advance)
    return engine


def resized(engine, **sizes):
    """The engine, with small tiles or blocks so that small samples take many tasks."""
    resources = replace(engine.resources(), reserved=0, **sizes)
    engine.resources = lambda: resources
    return engine


def free_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        return reserved.getsockname()[1]


def total(engine, work):
    with engine.workspace() as workspace:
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
    sockets = [found for process in processes for found in process.net_connections("inet")]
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
        # A suite that runs in a shell's background ignores SIGINT, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()
