"""`dpstats report`: write a job's HTML page from its ledger."""

import argparse
import json

from dpstats_jobs._config.dates import parse_range
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs._reports.page.writing import write_page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.toml")
    parser.add_argument("--from", dest="first", metavar="DATE", help="the first date to show")
    parser.add_argument("--to", dest="last", metavar="DATE", help="the last date to show")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(arguments: argparse.Namespace) -> int:
    first, last = parse_range(arguments.first, arguments.last)
    job = load_job(arguments.job)
    with Ledger(job.ledger, create=False) as ledger:
        require_known_releases(job, ledger)
        page = write_page(job, ledger, first, last)
    print(json.dumps({"job": job.name, "report": str(page)}, indent=2) if arguments.json else page)
    return 0
