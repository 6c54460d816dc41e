"""The files that show where a job stands now."""

from pathlib import Path

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.metrics import write_metrics
from dpstats_jobs._reports.page.writing import write_page


def write_overview(job: Job, ledger: Ledger) -> Path:
    """Bring the metrics and the report up to date with the ledger. Returns the report's path."""
    with ledger.database.lock(f"report {job.name}"):
        write_metrics(job, ledger)
        return write_page(job, ledger)
