"""`dpstats submit` hands `dpstats run` to another system. `status`, `logs` and `cancel` follow it there."""

import json
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from dpstats.errors import DPStatsError, OptionError
from dpstats_jobs._commands.flags.declaring import (
    JOB,
    JSON,
    Arguments,
    Flag,
    command,
    dashed,
    headed,
    show,
    tell,
)
from dpstats_jobs._commands.job.run import dates_to_run, run_command
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._submit.masking import URL_PASSWORD, mask, secret_values
from dpstats_jobs._submit.submissions import Submission, find, submissions
from dpstats_jobs._submit.systems import SYSTEMS, Request, Status, system, wait
from dpstats_jobs.errors import FINAL, ExitStatus

# Flags for one system only: the system, the metavariable and the help.
_SETTINGS = {
    "image": ("kubernetes", "NAME", "the image built from deploy/Dockerfile (default: dpstats:VERSION)"),
    "volume_claim": (
        "kubernetes",
        "NAME",
        "the volume claim to mount as the job's folder (default: dpstats)",
    ),
    "secret": ("kubernetes", "NAME", "the Secret that holds the job's variables (default: dpstats)"),
    "namespace": ("kubernetes", "NAME", "the namespace to run in (default: the context's)"),
    "context": ("kubernetes", "NAME", "the kubectl context to use (default: the current one)"),
}
_RUN = click.Argument(
    ["name"],
    metavar="[RUN]",
    required=False,
    help="the run's name, as submit printed it (default: the latest)",
)
_SECONDS_TO_STOP = 15


@command(
    *run_command.params,
    *headed(
        "submitting",
        Flag("--via", type=click.Choice(SYSTEMS), required=True, help="the system that runs the job"),
        Flag("--dry-run", is_flag=True, help="print what would be submitted, and stop"),
        Flag("--wait", is_flag=True, help="wait for the run, and exit with its status"),
        Flag(
            "--client-option",
            multiple=True,
            metavar="WORD",
            help="one more argument for sbatch or spark-submit, as in --client-option=--mem=8G; repeatable",
        ),
        *(
            Flag(dashed(name), metavar=metavar, help=f"with --via {via}, {summary}")
            for name, (via, metavar, summary) in _SETTINGS.items()
        ),
    ),
)
def submit_command(arguments: Arguments) -> int:
    if arguments.via == "spark":
        if arguments.kind not in (None, "auto", "spark"):
            raise OptionError("--via spark runs on Spark. Leave out --engine, or choose another system.")
        arguments.kind = "spark"
    settings, flags = _settings(arguments), _run_flags(arguments)
    job = load_job(arguments.job)
    job.require_checks()
    submission = Submission.new(Path(arguments.job), arguments.via)
    request = Request(job, submission, flags, list(arguments.client_option), settings)
    via = system(arguments.via)
    description = via.describe(request)  # It also refuses what the system could not run.
    if arguments.dry_run:
        show(arguments, {"via": arguments.via, "dry_run": description}, description)
        return 0
    if arguments.via != "kubernetes":  # The others inherit this environment, so a missing variable shows now.
        _ = job.ledger, job.output, job.engine_settings(vars(arguments))

    submission.make_folder()
    try:
        submission = replace(submission, handle=via.submit(request))
    except BaseException:
        shutil.rmtree(submission.folder, ignore_errors=True)
        raise
    submission.save()
    follow = shlex.join(["dpstats", "status", str(arguments.job), submission.run])
    tell(f"Follow it with: {follow}")

    status = wait(submission) if arguments.wait else Status("submitted")
    if arguments.wait:
        sys.stderr.write(mask(via.logs(submission)))
    show(arguments, _document(submission, status), _line(submission, status))
    if status.exit_status in FINAL:
        return status.exit_status
    return 0 if status.state in ("submitted", "finished") else ExitStatus.FAILED


def _settings(arguments: Arguments) -> dict[str, str]:
    given = {name: value for name in _SETTINGS if (value := getattr(arguments, name))}
    for name in given:
        if _SETTINGS[name][0] != arguments.via:
            raise OptionError(f"{dashed(name)} is for --via {_SETTINGS[name][0]}. Leave it out.")
    if arguments.client_option and arguments.via not in ("slurm", "spark"):
        raise OptionError("--client-option is for --via slurm or spark. Leave it out.")
    return given | ({"master": arguments.master} if arguments.master else {})


def _run_flags(arguments: Arguments) -> list[str]:
    """The flags of `run`, with every date written out.

    A run that waits in a queue, or is retried, past midnight would otherwise spend another night's budget.
    """
    dates = dates_to_run(arguments)
    values = vars(arguments) | {"json": False}
    values |= {"date": dates[0]} if arguments.first is None else {"first": dates[0], "last": dates[-1]}
    flags = []
    for option in run_command.params:
        flag, value = option.opts[0], values[str(option.name)]
        if option is JOB or value is None or value is False or value == option.default:
            continue
        text = json.dumps(value) if isinstance(value, dict) else str(value)
        if URL_PASSWORD.search(text) or (isinstance(value, dict) and any(secret_values(value))):
            raise OptionError(
                f"{flag} holds a secret, which others could read in the submitted job. "
                "Put the setting in the job file, with ${NAME} in place of the secret."
            )
        flags.append(flag if value is True else f"{flag}={text}")
    return flags


@command(JOB, _RUN, JSON, Flag("--all", is_flag=True, help="list every submission of the job, oldest first"))
def status_command(arguments: Arguments) -> int:
    if arguments.all and arguments.name:
        raise OptionError("Give the name of a run or --all, not both.")
    chosen = find(Path(arguments.job), arguments.name)
    if arguments.all:
        states = [
            (submission, _status_or_why_not(submission)) for submission in submissions(Path(arguments.job))
        ]
    else:
        states = [(chosen, system(chosen.via).status(chosen))]
    documents, text = [_document(*state) for state in states], "\n".join(_line(*state) for state in states)
    show(arguments, {"submissions": documents} if arguments.all else documents[0], text)
    return 0


def _status_or_why_not(submission: Submission) -> Status:
    """One system that is out of reach should not hide the others' runs."""
    try:
        return system(submission.via).status(submission)
    except DPStatsError as error:
        return Status("unknown", detail=str(error))


@command(JOB, _RUN, JSON)
def logs_command(arguments: Arguments) -> int:
    submission = find(Path(arguments.job), arguments.name)
    via = system(submission.via)
    text = mask(via.logs(submission))
    if not text:
        tell(f"There is no output. {_line(submission, via.status(submission))}")
    sys.stdout.write(json.dumps({"run": submission.run, "log": text}) + "\n" if arguments.json else text)
    return 0


@command(JOB, _RUN, JSON)
def cancel_command(arguments: Arguments) -> int:
    submission = find(Path(arguments.job), arguments.name)
    via = system(submission.via)
    status = via.status(submission)
    if status.active:
        via.cancel(submission)
        submission = replace(submission, cancelled=True)
        submission.save()
        status = wait(submission, _SECONDS_TO_STOP)
        if status.active:
            tell("The run was told to stop, and is still cleaning up.")
    else:
        tell("The run had already ended.")
    show(arguments, _document(submission, status), _line(submission, status))
    return 0


def _document(submission: Submission, status: Status) -> dict[str, Any]:
    return {
        "run": submission.run,
        "via": submission.via,
        "submitted": submission.submitted,
        "state": status.state,
        "exit_status": status.exit_status,
        "detail": status.detail,
        "handle": submission.handle,
    }


def _line(submission: Submission, status: Status) -> str:
    notes = [f"exit status {status.exit_status}" if status.exit_status else "", status.detail]
    note = ": ".join(filter(None, notes))
    return f"{submission.run}  {submission.via}  {status.state}" + (f" ({note})" if note else "")
