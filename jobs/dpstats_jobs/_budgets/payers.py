"""Which budget pays for each dataset, from the job file alone."""

from collections import defaultdict
from dataclasses import replace

from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.locations import DATE_FIELD, ONE_DAY, names_one_day, overlap
from dpstats_jobs.errors import JobFileError


def payers_of(job: Job) -> Payers:
    """The payer of each private dataset. Those that name one budget, or may share a file, have one payer."""
    groups: list[list[Dataset]] = []
    for dataset in job.datasets.values():
        _check_dates(job, dataset)
        meeting = [group for group in groups if any(overlap(dataset.location, one.location) for one in group)]
        groups = [group for group in groups if group not in meeting]
        groups.append([*(one for group in meeting for one in group), dataset])
    by_budget: dict[str | Dataset, list[Dataset]] = defaultdict(list)
    for group in groups:
        first = group[0]
        for other in group[1:]:
            if (other.budget, other.unit) != (first.budget, first.unit) and (first.budget or other.budget):
                raise JobFileError(
                    f"Datasets {first.name!r} and {other.name!r} may hold the same records, since their "
                    "paths overlap. Narrow a path, or give both the same budget, public, partitioned and "
                    "unit keys."
                )
        if first.budget is not None:
            by_budget[first.budget.name or first] += group
    payers: Payers = {}
    for group in by_budget.values():
        payers |= dict.fromkeys((one.name for one in group), _payer(job, group))
    return payers


def _payer(job: Job, datasets: list[Dataset]) -> Payer:
    first, *others = datasets
    assert first.budget is not None
    for other in others:
        if (other.unit is None) != (first.unit is None):
            raise JobFileError(
                f"Datasets {first.name!r} and {other.name!r} name the budget {first.budget.name!r}, but only "
                "one has a unit. Rows and people cannot share a budget, so give each of them "
                'unit = "COLUMN".'
            )
    locations, names = tuple(one.location for one in datasets), tuple(one.name for one in others)
    units = tuple(one.unit for one in others) if first.budget.name else ()
    return Payer(job.name, first.name, locations, first.budget, first.unit, names, units)


def pooled(payers: Payers, ledger: Ledger) -> Payers:
    """One payer for datasets that have separate paths, but one budget in the ledger.

    They are parts of one body of data, or its old and new place, so a record may be in both.
    """
    groups: dict[int | Payer, list[Payer]] = defaultdict(list)
    for payer in dict.fromkeys(payers.values()):
        groups[ledger.account_number(payer) or payer].append(payer)
    joint: dict[Payer, Payer] = {}
    for group in groups.values():
        epsilon, delta = min(one.budget.epsilon for one in group), min(one.budget.delta for one in group)
        locations = tuple(path for one in group for path in one.locations)
        budget = replace(group[0].budget, epsilon=epsilon, delta=delta)
        names = [name for one in group for name in one.datasets]
        joint |= dict.fromkeys(
            group, replace(group[0], locations=locations, budget=budget, sharers=tuple(names[1:]))
        )
    return {name: joint[payer] for name, payer in payers.items()}


def _check_dates(job: Job, dataset: Dataset) -> None:
    # The environment, or a `..`, can make a path that the job file's text does not show.
    if not names_one_day(dataset.template) or (dataset.partitioned and not names_one_day(dataset.location)):
        raise JobFileError(f"In dataset {dataset.name!r}: {ONE_DAY}")
    if dataset.date_column and DATE_FIELD.search(dataset.template):
        raise JobFileError(
            f"Dataset {dataset.name!r} has both {{date}} in its path and a date_column. Keep one."
        )
    if dataset.partitioned and not (dataset.date_column or DATE_FIELD.search(dataset.location)):
        raise JobFileError(
            f"Dataset {dataset.name!r} is partitioned, but its path has no {{date}}, so every date would "
            "read the same records. Add {date} to the path or a date_column, or remove partitioned."
        )
    for check in () if dataset.dated else job.checks:
        if any(side.dataset is dataset and (side.days != (0, 0) or side.fixed) for side in check.sides):
            raise JobFileError(
                f"Check {check.name!r} chooses dates of dataset {dataset.name!r}, whose path has no "
                "{date}. Add that or a date_column to the dataset, or remove days or dates from the check."
            )
