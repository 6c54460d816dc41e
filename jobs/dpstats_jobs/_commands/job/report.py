"""`dpstats report`: write a job's HTML page from its ledger."""

from dpstats_jobs._commands.flags.declaring import JOB, JSON, Arguments, Flag, command, show
from dpstats_jobs._config.dates import parse_range
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs._reports.page.writing import write_page


@command(
    JOB,
    Flag("--from", "first", metavar="DATE", help="the first date to show"),
    Flag("--to", "last", metavar="DATE", help="the last date to show"),
    JSON,
)
def report_command(arguments: Arguments) -> int:
    first, last = parse_range(arguments.first, arguments.last)
    job = load_job(arguments.job)
    with Ledger(job.ledger, create=False) as ledger:
        require_known_releases(job, ledger)
        page = write_page(job, ledger, first, last, whole=True)
    show(arguments, {"job": job.name, "report": str(page)}, page)
    return 0
