"""A run as a SLURM batch job. The nodes must see this Python and the job's folder at the same paths."""

import re
import shlex

from dpstats.errors import InputError, RunError
from dpstats_jobs._submit.client import ClientError, call
from dpstats_jobs._submit.submissions import WRAPPER, Handle, Submission
from dpstats_jobs._submit.systems import Request, Status, ended
from dpstats_jobs.errors import FINISHED

_WAITING = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_FED", "REQUEUE_HOLD", "RESV_DEL_HOLD"}
_BROKEN = {"BOOT_FAIL", "DEADLINE", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
_OVER = _BROKEN | {"CANCELLED", "COMPLETED", "FAILED"}


def describe(request: Request) -> str:
    return f"{shlex.join(_sbatch(request.masked()))} <<'END_OF_SCRIPT'\n{_script(request)}END_OF_SCRIPT"


def submit(request: Request) -> Handle:
    answer = call(_sbatch(request), _script(request))
    # A site's plugins may print lines of their own before "ID" or "ID;CLUSTER".
    if not (found := re.findall(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)):
        raise RunError("`sbatch` gave no job number. Check with `squeue --me` whether the job was queued.")
    return {"job": found[-1][0], "cluster": found[-1][1]}


def status(submission: Submission) -> Status:
    code = submission.exit_status()
    if code in FINISHED:
        return ended(submission, code)
    wanted = *_which(submission), f"--jobs={submission.handle['job']}"
    try:
        listing = call(["squeue", "--noheader", "--states=all", "--format=%T|%r", *wanted])
    except ClientError as error:
        if code is None and "Invalid job id" not in str(error):
            raise
        listing = ""  # SLURM forgets a job some minutes after its end.
    state, reason = next(
        (line.strip().split("|", 1) for line in listing.splitlines() if "|" in line), ("", "")
    )
    if state in _WAITING:
        return Status("queued", detail="" if reason == "None" else reason)
    if state and state not in _OVER:
        return Status("running")
    code = submission.exit_status()  # It may have been written while SLURM was asked.
    if code not in FINISHED:
        if state == "CANCELLED":
            return Status("cancelled", code)
        if state in _BROKEN or (state == "FAILED" and code is None):
            return Status("failed", code, f"SLURM reports {state}")
    return ended(submission, code)


logs = Submission.read_log


def cancel(submission: Submission) -> None:
    call(["scancel", *_which(submission), submission.handle["job"]])


def _name(submission: Submission) -> str:
    return f"dpstats-{submission.run}"


def _which(submission: Submission) -> list[str]:
    """Job numbers are reused, so the name must match too."""
    cluster = submission.handle.get("cluster")
    return [f"--name={_name(submission)}", *([f"--clusters={cluster}"] if cluster else [])]


def _sbatch(request: Request) -> list[str]:
    log = str(request.submission.log_file)
    if "\\" in log:
        raise InputError(
            "SLURM cannot write a log to a path with a backslash. Set DPSTATS_SUBMISSIONS to another folder."
        )
    # Options go here rather than in #SBATCH lines, which have no safe quoting. The last of two wins.
    return [
        "sbatch",
        "--ntasks=1",
        *request.client_options,
        "--parsable",
        f"--job-name={_name(request.submission)}",
        f"--output={log.replace('%', '%%')}",
        "--open-mode=append",
    ]


def _script(request: Request) -> str:
    words = shlex.join([str(request.submission.exit_file), *request.command()])
    return f"#!/bin/sh\nexport PYTHONUNBUFFERED=1\nset -- {words}\n{WRAPPER}"
