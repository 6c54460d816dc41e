"""A date's files, opened but not read, and who pays for each."""

from collections.abc import Mapping, Sequence
from datetime import date

from dpstats.errors import DPStatsError
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.messages import in_check, in_dataset
from dpstats_jobs._checks.open_side import OpenSide
from dpstats_jobs._checks.partitions import Partitions
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.claims import Claim
from dpstats_jobs._ledger.locations import fill_date
from dpstats_jobs._settings.datasets import Dataset
from dpstats_jobs._settings.environment import expand, resolve
from dpstats_jobs.errors import DataNotArrivedError
from dpstats_pipeline.extension import (
    PathNotFoundError,
    ReadOptions,
    Table,
    exists,
    open_tables,
    without_secrets,
)


def open_checks(checks: Sequence[Check], day: date) -> dict[Check, Sequence[OpenSide]]:
    opened: dict[tuple[Dataset, str], Table] = {}
    sides = [side for check in checks for side in check.sides]
    datasets = {side.dataset for side in sides}
    partitions = {one: Partitions(one.location) for one in datasets if one.budget and one.budget.partitioned}
    # A mistyped fixed path comes first: waiting for the date's data would not cure it.
    for side in sorted(sides, key=lambda side: side.dataset.dated):
        for one, path in zip(side.dates(day), side.paths(day), strict=True):
            if (side.dataset, path) not in opened:
                opened[side.dataset, path] = _open(side.dataset, path, one, partitions.get(side.dataset))
    for dataset in datasets:
        _require_named_columns(dataset, [table for (own, _), table in opened.items() if own is dataset])
    found = {}
    for check in checks:
        tables = [tuple(opened[side.dataset, path] for path in side.paths(day)) for side in check.sides]
        with in_check(check.name):
            found[check] = check.open_sides(tables)
    return found


def require_arrived(checks: Sequence[Check], day: date) -> None:
    """Raise `DataNotArrivedError` if that is so. Any other fault waits until the data is wanted."""
    try:
        open_checks(checks, day)
    except DataNotArrivedError:
        raise
    except DPStatsError:
        pass


def claims_of(checks: Mapping[Check, Sequence[OpenSide]], payers: Payers, day: date) -> list[Claim]:
    """The files that were opened, by who pays for them. Private ones come first, to keep public ones off."""
    tables = {
        (opened.dataset, one): table
        for sides in checks.values()
        for opened in sides
        for one, table in zip(opened.side.dates(day), opened.tables, strict=True)
    }
    claims = []
    for (dataset, one), table in tables.items():
        payer = payers.get(dataset.name)
        claims.append(
            Claim(dataset.name, dataset.location, payer, payer.part(one) if payer else "", table.identities())
        )
    return sorted(claims, key=lambda claim: claim.payer is None)


def require_tonight(check: Check, day: date) -> None:
    """A check that lacks a baseline is skipped, but the date's own data is late whatever else is missing."""
    for side in check.sides:
        if side.dataset.dated and side.min_days is None and side.fixed is None and day in side.dates(day):
            _open(side.dataset, side.dataset.path_on(day), day, None)


def has_arrived(dataset: Dataset, day: date) -> bool:
    try:
        _open(dataset, dataset.path_on(day), day, None)
    except DataNotArrivedError:
        return False
    return True


def _open(dataset: Dataset, path: str, day: date, partitions: Partitions | None) -> Table:
    storage = expand(dataset.reading["storage_options"]) if "://" in path else None
    with in_dataset(dataset):
        _require_ready(dataset, day)
        options = ReadOptions.from_mapping({**dataset.reading, "storage_options": storage})
        try:
            (table,) = open_tables([path], options, all_declared=False)
        except PathNotFoundError as error:
            if not dataset.dated:
                raise
            raise _not_arrived(dataset, day, str(error).removesuffix(" Check the path.")) from None
        if partitions is not None:
            partitions.require_own_data(day, table)
    return table


def _require_ready(dataset: Dataset, day: date) -> None:
    if dataset.ready is None:
        return
    marker = fill_date(resolve(dataset.ready, dataset.base), day)
    storage = expand(dataset.reading["storage_options"]) if "://" in marker else None
    if not exists(marker, storage):
        raise _not_arrived(dataset, day, f"It is not ready: {without_secrets(marker)} does not exist.")


def _not_arrived(dataset: Dataset, day: date, absence: str) -> DataNotArrivedError:
    return DataNotArrivedError(
        f"Dataset {dataset.name!r} has not arrived for {day}. {absence} Nothing was charged. If that path is "
        "right, run again once the data is there."
    )


def _require_named_columns(dataset: Dataset, tables: Sequence[Table]) -> None:
    """A column may come and go between dates, but one that no date has is mistyped."""
    with in_dataset(dataset):
        for name in [
            *tables[0].options.declared,
            *(dataset.bounds if isinstance(dataset.bounds, dict) else ()),
        ]:
            if all(table.index.get(name) is None for table in tables):
                tables[0].index.find(name)
