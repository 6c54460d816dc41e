"""`dpstats plan` and `dpstats doctor` for a job file."""

import argparse
import json
import os
from collections.abc import Sequence
from dataclasses import replace

from dpstats.errors import OptionError
from dpstats.extension import Options, Sample
from dpstats_jobs._engines import EngineSettings, add_engine_flags, open_engine
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._preflight.diagnosis import Diagnosis, Finding, diagnose
from dpstats_jobs._preflight.forecast import forecast
from dpstats_jobs._preflight.outline import Outline, Shape, halves, table_shapes, with_equal_rows
from dpstats_jobs._reports.webhook import Webhook
from dpstats_jobs._suite.outlook import CheckOutlook, Outlook, outlook
from dpstats_jobs._suite.samples import warn_of_dates
from dpstats_jobs._suite.sources import Source, about, discreet, without_cells
from dpstats_jobs.errors import BudgetExhaustedError, DataNotArrivedError, JobFileError


def plan_job(prog: str, words: Sequence[str]) -> int:
    arguments, seen, settings = _parse(prog, words, "What a night of a job takes, and how long budgets last.")
    checks, paragraphs, refusals = [], [f"{seen.job.name}, {seen.date}"], []
    with open_engine(settings) as engine:
        for one in seen.checks:
            entry = {"name": one.check.name, "test": one.check.test, "alpha": float(one.options["alpha"])}
            with about(one.check):
                found = forecast(_outline(one, one.sources), engine) if one.sources else None
            checks.append(entry | (found.to_dict() if found else {"missing": one.missing}))
            absent = f"{one.missing} To plan on another date's data, pass --date."
            paragraphs.append(f"{one.check.name} (α = {entry['alpha']:.3g}): {found or absent}")
            refusals += [f"In check {one.check.name!r}: {text}" for text in found.refusals] if found else []
    paragraphs += [f"Budget of {one.dataset}: {one.summary} {one.forecast}" for one in seen.datasets]
    datasets = [standing.to_dict() for standing in seen.datasets]
    document = {"job": seen.job.name, "date": str(seen.date), "checks": checks, "datasets": datasets}
    print(json.dumps(document, indent=2) if arguments.json else "\n\n".join(paragraphs), flush=True)
    if refusals:
        raise OptionError(" ".join(refusals))
    return 0


def doctor_job(prog: str, words: Sequence[str]) -> int:
    arguments, seen, settings = _parse(
        prog, words, "Check a job's ledger, and every worker that will run it."
    )
    with open_engine(settings) as engine, without_cells():
        cluster = diagnose([_outline(one, one.sources) for one in seen.checks if one.sources], engine)
    missing = [Finding("input", one.check.name, False, one.missing) for one in seen.checks if one.missing]
    own = [Finding("ledger", "driver", True, "can be used"), _output(seen.job), _webhook(seen.job)]
    budgets = [Finding("budget", one.dataset, one.nights_left != 0, one.forecast) for one in seen.datasets]
    found = Diagnosis([*own, *budgets, *missing, *cluster.checks])
    print(json.dumps(found.to_dict(), indent=2) if arguments.json else found, flush=True)
    if not (cluster.ok and all(finding.ok for finding in own)):
        return 1
    if not all(finding.ok for finding in budgets):
        return BudgetExhaustedError.exit_status
    return DataNotArrivedError.exit_status if missing else 0


def _output(job: Job) -> Finding:
    nearest = next(folder for folder in (job.folder, *job.folder.parents) if folder.exists())
    usable = nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
    fault = f"cannot write in {nearest}. Choose another output"
    return Finding("output", "driver", usable, "can be written" if usable else fault)


def _webhook(job: Job) -> Finding:
    try:
        Webhook(job)
    except JobFileError as error:
        return Finding("notify", "driver", False, str(error))
    return Finding("notify", "driver", True, "the settings are valid; nothing was sent")


def _parse(
    prog: str, words: Sequence[str], summary: str
) -> tuple[argparse.Namespace, Outlook, EngineSettings]:
    parser = argparse.ArgumentParser(prog, description=summary, allow_abbrev=False)
    parser.add_argument("job", metavar="JOB.toml")
    parser.add_argument("--date", help="whose data to look at (default: today's, or else yesterday's)")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    add_engine_flags(parser)
    arguments = parser.parse_args(words)
    seen = outlook(arguments.job, arguments.date)
    if arguments.date is None and any(one.missing for one in seen.checks):
        earlier = outlook(arguments.job, "yesterday")
        seen = seen if any(one.missing for one in earlier.checks) else earlier
    return arguments, seen, seen.job.engine_settings(vars(arguments))


def _outline(one: CheckOutlook, sources: tuple[Source, Source]) -> Outline:
    check, samples = one.check, [_shape(source) for source in sources]
    warn_of_dates(check, sources, samples)
    cells = sum(sample.rows.count * sample.rows.width for sample in samples)
    notes = ["The rows of a table are estimated from its files' sizes and first lines."]
    x, y = samples
    same_rows = check.x.dataset is check.y.dataset and check.x.days == check.y.days
    if check.test == "mmd" and same_rows and check.x.where and check.y.where:
        x, y = halves(x)[0], halves(y)[1]
        notes.append("The two filters are taken to keep half the rows each. Fewer rows get more noise.")
    elif check.x.where or check.y.where:
        notes.append("Filters are taken to keep every row. Fewer rows take less time, and get more noise.")
    if check.test == "hsic":
        x, y = with_equal_rows(samples)
    elif x.columns and y.columns and x.inferred != y.inferred:  # Declared kinds serve both samples.
        kinds = {column.name.casefold(): column.kind for column in (y.columns if x.inferred else x.columns)}
        x, y = (
            replace(s, columns=tuple(replace(c, kind=kinds.get(c.name.casefold(), c.kind)) for c in columns))
            for s, columns in ((x, x.columns), (y, y.columns))
        )
    tables = [table for source in sources for table in source.tables.values()]
    return Outline(Options.parse(check.test, one.options), x, y, tables, cells, tuple(notes))


def _shape(source: Source) -> Sample:
    with discreet(source.dataset):
        dates = table_shapes(list(source.tables.values()), source.columns, source.unit)
    whole = replace(dates[0], rows=Shape(sum(one.rows.count for one in dates), dates[0].rows.width))
    return source.as_tested(whole)
