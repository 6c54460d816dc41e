"""Who pays what for a check, from the job file alone."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

from dpstats_jobs._jobfile.job import Check, Dataset, Job, Side
from dpstats_jobs._ledger.accounts import Payer
from dpstats_jobs._ledger.ledger import Charge, Ledger
from dpstats_jobs._ledger.locations import DATE_FIELD, ONE_DAY, names_one_day, overlap
from dpstats_jobs.errors import JobFileError

Payers = dict[str, Payer]


def payers_of(job: Job) -> Payers:
    """The payer of each private dataset. Datasets that may share a file have one payer between them."""
    groups: list[list[Dataset]] = []
    for dataset in job.datasets.values():
        _check_dates(job, dataset)
        meeting = [group for group in groups if any(overlap(dataset.location, one.location) for one in group)]
        groups = [group for group in groups if group not in meeting]
        groups.append([*(one for group in meeting for one in group), dataset])
    payers: Payers = {}
    for group in groups:
        first = group[0]
        for other in group[1:]:
            if (other.budget, other.unit) != (first.budget, first.unit) and (first.budget or other.budget):
                raise JobFileError(
                    f"Datasets {first.name!r} and {other.name!r} may hold the same records, so they share "
                    "a budget. Give them the same budget, public, partitioned and unit, or separate paths."
                )
        if first.budget is not None:
            locations = tuple(one.location for one in group)
            payer = Payer(
                job.name,
                first.name,
                locations,
                first.budget,
                first.unit,
                tuple(one.name for one in group[1:]),
            )
            payers |= {one.name: payer for one in group}
    return payers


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
        names = [name for one in group for name in (one.dataset, *one.sharers)]
        joint |= dict.fromkeys(
            group, replace(group[0], locations=locations, budget=budget, sharers=tuple(names[1:]))
        )
    return {name: joint[payer] for name, payer in payers.items()}


def _check_dates(job: Job, dataset: Dataset) -> None:
    # The environment, or a `..`, can make a path that the job file's text does not show.
    partitioned = dataset.budget is not None and dataset.budget.partitioned
    if not names_one_day(dataset.template) or (partitioned and not names_one_day(dataset.location)):
        raise JobFileError(f"In dataset {dataset.name!r}: {ONE_DAY}")
    if partitioned and not DATE_FIELD.search(dataset.location):
        raise JobFileError(
            f"Dataset {dataset.name!r} is partitioned, but its path has no {{date}}, so every date would "
            "read the same records. Add {date} to the path, or remove partitioned."
        )
    for check in () if dataset.dated else job.checks:
        if any(side.dataset is dataset and side.days != (0, 0) for side in check.sides):
            raise JobFileError(
                f"Check {check.name!r} gives days for dataset {dataset.name!r}, whose path has no {{date}}. "
                "Add {date} to the path, or remove days."
            )


def charges_of(check: Check, payers: Payers, day: date) -> tuple[Charge, ...]:
    """One charge for each budget, or each date of a partitioned budget, that the check draws on."""
    x, y = (_drawn_on(side, payers, day) for side in check.sides)
    twice = set() if _counts_once(check) else set(x) & set(y)
    return tuple(
        Charge(payer, part, check.cost.doubled_sensitivity() if (payer, part) in twice else check.cost)
        for payer, part in dict.fromkeys(x + y)
    )


def may_repeat_records(check: Check) -> bool:
    """Whether one sample spans several dates that the same person may be on, as several records."""
    return "unit" not in check.options and any(
        side.days[0] < side.days[1] and side.dataset.budget and not side.dataset.budget.partitioned
        for side in check.sides
    )


def _drawn_on(side: Side, payers: Payers, day: date) -> list[tuple[Payer, str]]:
    payer = payers.get(side.dataset.name)
    if payer is None:
        return []
    return [(payer, part_of(payer, one)) for one in side.dates(day)]


def part_of(payer: Payer | None, day: date) -> str:
    """Which part of a budget pays for a date's data."""
    return day.isoformat() if payer is not None and payer.budget.partitioned else ""


def _counts_once(check: Check) -> bool:
    """Whether a record of data that feeds both sides is sure to be one record of the test."""
    x, y = check.sides
    if x.dataset is not y.dataset:
        return False  # Two readings of one file may number, filter or identify its rows differently.
    if check.test == "hsic":
        return replace(x, columns=None) == replace(y, columns=None)  # Both halves of one pair.
    if "unit" in check.options:
        return True  # The test gives a person who is in both samples to just one.
    # A record keeps its filtered value only within one date's file; a partitioned one has no other date.
    partitioned = x.dataset.budget is not None and x.dataset.budget.partitioned
    one_file = x.days == y.days and x.days[0] == x.days[1]
    return (one_file or partitioned) and check.split
