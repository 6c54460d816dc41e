"""What a job's run and an ad-hoc check both make sure of, before they decide or replay."""

import tempfile
import warnings
from datetime import date

from dpstats.errors import AssumptionWarning
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs.errors import JobFileError


def require_agreement(job: Job, ledger: Ledger) -> None:
    """The ledger protects nothing that the job calls public, and knows all that the job has published."""
    for dataset in job.datasets.values():
        if dataset.budget is None:
            ledger.require_public(dataset.name, dataset.location)
    require_known_releases(job, ledger)


def require_output(job: Job) -> None:
    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=job.folder).close()
    except OSError as error:
        raise JobFileError(
            f"Cannot write to {job.folder}: {error.strerror}. Choose another output."
        ) from None


def warn_of_repeated_records(job: Job) -> None:
    for check in (check for check in job.checks if check.may_repeat_records):
        warnings.warn(
            f"Check {check.name!r} has a window of several dates. Someone who is on k of them counts as "
            "k records, and loses k times the ε. Give the dataset a unit.",
            AssumptionWarning,
            stacklevel=4,
        )


def doubt_replays(job: Job, ledger: Ledger, payers: Payers, day: date) -> None:
    """A key has a path as it is written, so another folder or variable leads to the same decisions."""
    for name in payers:
        dataset = job.datasets[name]
        is_read = any(side.dataset is dataset for check in job.checks for side in check.sides)
        if is_read and not ledger.knows([dataset.location]):
            warnings.warn(
                f"Dataset {name!r} now leads to {dataset.location}, but the decisions that are "
                f"replayed for {day} were drawn from another place. If this is other data, give the job "
                "another name.",
                AssumptionWarning,
                stacklevel=2,
            )
