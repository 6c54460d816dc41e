"""A run as a background process of this machine, which outlives the terminal."""

import contextlib
import os
import shlex
import signal
import socket
import time
from collections.abc import Mapping, Sequence

import psutil

from dpstats.errors import InputError
from dpstats_jobs._submit.submissions import WRAPPER, Handle, Submission
from dpstats_jobs._submit.systems import Request, Status, ended


def describe(request: Request) -> str:
    return shlex.join(request.command())


def submit(request: Request) -> Handle:
    return start(request.submission, request.command(), {})


def start(submission: Submission, command: Sequence[str], variables: Mapping[str, str]) -> Handle:
    """Start `command` in a process group of its own, writing to the submission's log."""
    if os.name != "posix":
        raise InputError("Background runs need Linux or macOS. Use `dpstats run` instead.")
    pid = os.posix_spawn(
        "/bin/sh",
        ["sh", "-c", WRAPPER, "dpstats", str(submission.exit_file), *command],
        {**os.environ, "PYTHONUNBUFFERED": "1", **variables},
        file_actions=[
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            (os.POSIX_SPAWN_OPEN, 1, submission.log_file, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600),
            (os.POSIX_SPAWN_DUP2, 1, 2),
        ],
        setsid=True,
    )
    # A run is known by its arguments, which Linux shows only a moment after the spawn has returned.
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        while not process.cmdline() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.001)
    return {"host": socket.gethostname(), "pid": str(pid)}


def status(submission: Submission) -> Status:
    if submission.exit_status() is None and _alive(submission):
        return Status("running")
    return ended(submission, submission.exit_status())


logs = Submission.read_log


def cancel(submission: Submission) -> None:
    if _alive(submission):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(submission.handle["pid"]), signal.SIGTERM)


def _alive(submission: Submission) -> bool:
    if (host := submission.handle["host"]) != socket.gethostname():
        raise InputError(f"Run {submission.run} was started on {host}. Run this command there.")
    try:
        process = psutil.Process(int(submission.handle["pid"]))
        # Process numbers are reused, so the process must also name this very run.
        return any(
            word.endswith(f"/{submission.run}/{submission.exit_file.name}") for word in process.cmdline()
        )
    except psutil.Error:
        return False
