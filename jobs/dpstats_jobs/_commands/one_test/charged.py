"""A single test with `--job`: an ad-hoc check on that job's datasets, charged to its ledger."""

from dpstats.errors import OptionError
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._commands.flags.declaring import Arguments, show, tell
from dpstats_jobs._commands.one_test.datasets import check_keys, named_data, named_references
from dpstats_jobs._config.dates import today
from dpstats_jobs._config.environment import expand
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._run.session import Session
from dpstats_jobs.errors import ExitStatus
from dpstats_pipeline.extension import address_of


def run(arguments: Arguments) -> int:
    job = load_job(arguments.job)
    keys, day = check_keys(arguments, job)
    with Session(job, tell=tell, engine_flags=vars(arguments)) as session:
        result = session.check(date=day or arguments.date, revision=arguments.revision, **keys)
        when = "When it was first asked: " if result.replayed else ""
        show(arguments, result.to_dict(), f"{result}\n{when}{result.guarantee}")
    return ExitStatus.REJECTED if arguments.fail_on_reject and result.reject else 0


def on_public_data(arguments: Arguments) -> Arguments:
    """The arguments of `--nonprivate --job` as those of a test without a job, if all its data is public."""
    job = load_job(arguments.job)
    payers_of(job)  # Refuses public datasets that overlap private ones.
    data = named_data(arguments, job)
    every = [*data, *named_references(arguments, job)]
    paths = [one.dataset.path_on(one.date or today()) for one in every]
    with Ledger(job.ledger, create=False) as ledger:
        for one, path in zip(every, paths, strict=True):
            if one.dataset.budget is not None:
                raise OptionError(
                    f"Dataset {one.dataset.name!r} is private, so --nonprivate cannot test it. Give "
                    "--epsilon in its place."
                )
            ledger.require_public(one.dataset.name, address_of(path, one.dataset.reading.get("table")))
    first, last = data[0].dataset, data[-1].dataset
    if (first.reading, first.unit) != (last.reading, last.unit):
        raise OptionError(
            f"Datasets {first.name!r} and {last.name!r} differ in their unit or in how they are read, which "
            "--nonprivate cannot allow for. Leave out --job, and give their paths."
        )
    reading = first.reading | {"storage_options": expand(first.reading["storage_options"])}
    inputs = dict(zip([*"xy"[: len(data)], "reference"], paths, strict=False)) | {
        "unit": first.unit or arguments.unit
    }
    if first.date_column:
        inputs["dates"] = str(data[0].date)
    return Arguments(**vars(arguments) | reading | inputs)
