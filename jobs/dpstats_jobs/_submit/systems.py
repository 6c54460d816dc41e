"""What a system must offer for runs to be submitted to it."""

import importlib
import math
import sys
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol, cast

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._submit.masking import mask
from dpstats_jobs._submit.submissions import Handle, Submission, find
from dpstats_jobs.errors import FINAL, FINISHED

SYSTEMS = ("local", "slurm", "spark", "kubernetes")


@dataclass(frozen=True)
class Request:
    """A run to submit. `flags` go to `dpstats run`, and `client_options` to the system's own client."""

    job: Job
    submission: Submission
    flags: list[str]
    client_options: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)

    def masked(self) -> "Request":
        """The request as it may be shown: a shell may have put secrets into the client's options."""
        return replace(self, client_options=[mask(word) for word in self.client_options])

    def run_words(self, job_file: Path | str | None = None) -> list[str]:
        return ["run", str(job_file or self.submission.job_file), *self.flags]

    def command(self) -> list[str]:
        # -P keeps the working folder off the import path, as the installed command does.
        return [sys.executable, "-P", "-m", "dpstats_jobs", *self.run_words()]


@dataclass(frozen=True)
class Status:
    """`state` is submitted, queued, running, finished, failed, cancelled, lost or unknown."""

    state: str
    exit_status: int | None = None
    detail: str = ""

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running")


def ended(submission: Submission, exit_status: int | None, detail: str = "") -> Status:
    """The status of a run that is over. One that finished before a cancellation came stays finished."""
    if exit_status in FINISHED:
        return Status("finished", exit_status, FINAL.get(exit_status, ""))
    if submission.cancelled:
        return Status("cancelled", exit_status)
    if exit_status is None:
        return Status("lost", None, detail or "it left no exit status; the ledger shows what was released")
    return Status("failed", exit_status, detail or FINAL.get(exit_status, ""))


class System(Protocol):
    """The functions of each system's module."""

    def describe(self, request: Request) -> str:
        """What `submit` would hand over, without secrets. It changes nothing."""

    def submit(self, request: Request) -> Handle:
        """Start the run, and return what is needed to find it again."""

    def status(self, submission: Submission) -> Status: ...

    def logs(self, submission: Submission) -> str: ...

    def cancel(self, submission: Submission) -> None: ...


def system(name: str) -> System:
    return cast(System, importlib.import_module(f"dpstats_jobs._submit.{name}"))


def wait(submission: Submission, patience: float = math.inf) -> Status:
    """The status once the run is over, or after `patience` seconds. It asks less often as time passes."""
    start = time.monotonic()
    while True:
        # Another command may have cancelled the run meanwhile.
        status = system(submission.via).status(find(submission.job_file, submission.run))
        waited = time.monotonic() - start
        if not status.active or waited >= patience:
            return status
        time.sleep(min(0.1 + waited / 5, 30))
