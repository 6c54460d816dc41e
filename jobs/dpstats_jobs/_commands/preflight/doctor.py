"""`dpstats doctor`: can every worker run a test or a job, and reach its storage?"""

import os
from typing import TYPE_CHECKING

from dpstats.errors import InputError
from dpstats_jobs._commands.flags.declaring import Arguments, show
from dpstats_jobs._commands.preflight.diagnosis import Diagnosis, Diagnostic, diagnose
from dpstats_jobs._commands.preflight.previews import PreviewCommand, preview_job, preview_test
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs._inputs.messages import without_cells
from dpstats_jobs.errors import ExitStatus

if TYPE_CHECKING:
    from dpstats_jobs._jobfile.job import Job


def _examine_test(arguments: Arguments) -> int:
    workload = preview_test(arguments)
    with open_engine(EngineSettings.from_flags(vars(arguments))) as engine:
        found = diagnose([workload], engine)
    show(arguments, found.to_dict(), found)
    return 0 if found.ok else ExitStatus.FAILED


def _examine_job(arguments: Arguments) -> int:
    night = preview_job(arguments)
    job = night.job
    with open_engine(job.engine_settings(vars(arguments))) as engine, without_cells():
        cluster = diagnose(list(night.workloads().values()), engine)
    missing = [Diagnostic("input", check.name, False, why) for check, why in night.missing.items()]
    own = [Diagnostic("ledger", "driver", True, "can be used"), _output(job), _notify(job)]
    budgets = [
        Diagnostic("budget", one.dataset, not one.is_exhausted, one.forecast) for one in night.balances
    ]
    found = Diagnosis([*own, *budgets, *missing, *cluster.checks])
    show(arguments, found.to_dict(), found)
    if not (cluster.ok and all(diagnostic.ok for diagnostic in own)):
        return ExitStatus.FAILED
    if not all(diagnostic.ok for diagnostic in budgets):
        return ExitStatus.BUDGET_EXHAUSTED
    return ExitStatus.DATA_NOT_ARRIVED if missing else 0


def _output(job: "Job") -> Diagnostic:
    nearest = next(folder for folder in (job.folder, *job.folder.parents) if folder.exists())
    usable = nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
    fault = f"cannot write in {nearest}. Set another output in the job file"
    return Diagnostic("output", "driver", usable, "can be written" if usable else fault)


def _notify(job: "Job") -> Diagnostic:
    from dpstats_jobs._reports.notices.notifier import Notifier  # A single test need not wait for the ledger.

    try:
        notifier = Notifier(job)
    except InputError as error:
        return Diagnostic("notify", "driver", False, str(error))
    state = "the settings are valid; nothing was sent" if notifier.has_targets else "no target is set"
    return Diagnostic("notify", "driver", True, state)


doctor_command = PreviewCommand(_examine_test, _examine_job)
