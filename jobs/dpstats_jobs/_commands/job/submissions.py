"""`dpstats submit`: hand `dpstats run` to another system, and return at once."""

import argparse
import json
import shlex
import shutil
import sys
from dataclasses import fields, replace
from pathlib import Path

from dpstats.errors import OptionError
from dpstats_jobs._commands.job import run as run_command
from dpstats_jobs._engines import EngineSettings
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._submit.arguments import as_document, as_line
from dpstats_jobs._submit.masking import URL_PASSWORD, mask, secret_values
from dpstats_jobs._submit.records import Submission
from dpstats_jobs._submit.systems import SYSTEMS, Request, Status, system, wait

# Flags for one system only: the system, the metavariable and the help.
_SETTINGS = {
    "image": ("kubernetes", "NAME", "the image built from deploy/Dockerfile (default: dpstats:VERSION)"),
    "volume_claim": ("kubernetes", "NAME", "the claim that stands for the job's folder (default: dpstats)"),
    "secret": ("kubernetes", "NAME", "the Secret that holds the job's variables (default: dpstats)"),
    "namespace": ("kubernetes", "NAME", "default: that of the context"),
    "context": ("kubernetes", "NAME", "default: kubectl's current one"),
}
# The flags of `run` that are not spelled like their values' names.
_FLAGS = {"first": "--from", "last": "--to", "kind": "--engine", "address": "--scheduler"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    run_command.add_arguments(parser)
    group = parser.add_argument_group("submitting")
    group.add_argument("--via", choices=SYSTEMS, required=True, help="the system that runs the job")
    group.add_argument("--dry-run", action="store_true", help="print what would be submitted, and stop")
    group.add_argument("--wait", action="store_true", help="wait for the run, and exit with its status")
    group.add_argument(
        "--client-option",
        action="append",
        default=[],
        metavar="WORD",
        help="one more argument for sbatch or spark-submit, as in --client-option=--mem=8G; may be repeated",
    )
    for name, (via, metavar, summary) in _SETTINGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=f"{via}: {summary}")


def run(arguments: argparse.Namespace) -> int:
    if arguments.via == "spark":
        if arguments.kind not in (None, "spark"):
            raise OptionError("--via spark runs on Spark. Leave out --engine, or choose another system.")
        arguments.kind = "spark"
    settings, flags = _settings(arguments), _run_flags(arguments)
    job = load_job(arguments.job)
    job.require_checks()
    submission = Submission.new(Path(arguments.job), arguments.via)
    request = Request(job, submission, flags, arguments.client_option, settings)
    via = system(arguments.via)
    description = via.describe(request)  # It also refuses what the system could not run.
    if arguments.dry_run:
        print(json.dumps({"via": arguments.via, "dry_run": description}) if arguments.json else description)
        return 0
    if arguments.via != "kubernetes":  # The others inherit this environment, so a missing variable shows now.
        engine = {key.name: getattr(arguments, key.name, None) for key in fields(EngineSettings)}
        _ = job.ledger, job.output, job.engine_settings(engine)

    submission.make_folder()
    try:
        submission = replace(submission, handle=via.submit(request))
    except BaseException:
        shutil.rmtree(submission.folder, ignore_errors=True)
        raise
    submission.save()
    follow = shlex.join(["dpstats", "status", str(arguments.job), submission.run])
    print(f"Follow it with: {follow}", file=sys.stderr)

    status = wait(submission) if arguments.wait else Status("submitted")
    if arguments.wait:
        sys.stderr.write(mask(via.logs(submission)))
    print(json.dumps(as_document(submission, status)) if arguments.json else as_line(submission, status))
    if status.exit_status in (2, 3, 4, 5, 6):
        return status.exit_status
    return 0 if status.state in ("submitted", "finished") else 1


def _settings(arguments: argparse.Namespace) -> dict[str, str]:
    given = {name: value for name in _SETTINGS if (value := getattr(arguments, name))}
    for name in given:
        if _SETTINGS[name][0] != arguments.via:
            raise OptionError(f"--{name.replace('_', '-')} is for --via {_SETTINGS[name][0]}. Leave it out.")
    if arguments.client_option and arguments.via not in ("slurm", "spark"):
        raise OptionError("--client-option is for --via slurm or spark. Leave it out.")
    return given | ({"master": arguments.master} if arguments.master else {})


def _run_flags(arguments: argparse.Namespace) -> list[str]:
    """The flags of `run`, with every date written out.

    A run that waits in a queue, or is retried, past midnight would otherwise spend another night's budget.
    """
    dates = run_command._dates(arguments)
    values = vars(arguments) | {"json": False}
    values |= {"date": dates[0]} if arguments.first is None else {"first": dates[0], "last": dates[-1]}
    parser = argparse.ArgumentParser(add_help=False)
    run_command.add_arguments(parser)
    defaults = vars(parser.parse_args(["JOB.toml"]))
    flags = []
    for name, default in defaults.items():
        if name == "job" or (value := values[name]) == default:
            continue
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        text = json.dumps(value) if isinstance(value, dict) else str(value)
        if URL_PASSWORD.search(text) or (isinstance(value, dict) and any(secret_values(value))):
            raise OptionError(
                f"{flag} holds a secret, which others could read in the submitted job. "
                "Put the setting in the job file, with ${NAME} in place of the secret."
            )
        flags.append(flag if value is True else f"{flag}={text}")
    return flags
