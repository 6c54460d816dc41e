"""A date's files, opened but not read, and who pays for each."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

from dpstats._data.names import fold
from dpstats.errors import DPStatsError
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._inputs.messages import in_check, in_dataset
from dpstats_jobs._inputs.open_side import OpenSide
from dpstats_jobs._inputs.partitions import Partitions, partitions_of
from dpstats_jobs._inputs.reader import AnyReader, Reader
from dpstats_jobs._inputs.sources import Sources, marker_of
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.file_claims import FileClaim
from dpstats_jobs._ledger.schema import BY_COLUMN
from dpstats_jobs.errors import DataNotArrivedError
from dpstats_pipeline.extension import PathNotFoundError, ReadOptions, Table, without_secrets

Tables = dict[tuple[Dataset, date], Table]


def open_checks(
    checks: Sequence[AnyReader], day: date, sources: Sources | None = None
) -> dict[AnyReader, Sequence[OpenSide]]:
    sources = sources or Sources()
    opened: Tables = {}
    sides = [side for check in checks for side in check.sides]
    datasets = {side.dataset for side in sides}
    partitions = {one: partitions_of(one) for one in datasets}
    for side in sides:
        sources.expect(side, day)
    # A mistyped fixed path comes first: waiting for the date's data would not cure it.
    for side in sorted(sides, key=lambda side: side.dataset.dated):
        for one in side.dates(day):
            if (side.dataset, one) not in opened:
                opened[side.dataset, one] = open_date(side.dataset, one, sources, partitions[side.dataset])
    for dataset in datasets:
        if tables_read := [table for (own, _), table in opened.items() if own is dataset]:
            require_named_columns(dataset, tables_read)
    found: dict[AnyReader, Sequence[OpenSide]] = {}
    for check in checks:
        tables = [tuple(opened[side.dataset, one] for one in side.dates(day)) for side in check.sides]
        with in_check(check.name):
            found[check] = [
                replace(one, days=tuple(one.side.dates(day))) if one.dataset.dated else one
                for one in check.open_sides(tables)
            ]
    return found


def require_arrived(checks: Sequence[Reader], day: date, sources: Sources) -> None:
    """Raise `DataNotArrivedError` if that is so. Any other fault waits until the data is wanted."""
    try:
        open_checks(checks, day, sources)
    except DataNotArrivedError:
        raise
    except DPStatsError:
        pass


def tables_of(checks: Mapping[AnyReader, Sequence[OpenSide]], day: date) -> Tables:
    return {
        (opened.dataset, one): table
        for sides in checks.values()
        for opened in sides
        for one, table in zip(opened.side.dates(day), opened.tables, strict=True)
    }


def claims_of(tables: Tables, payers: Payers) -> list[FileClaim]:
    """The files that were opened, by who pays for them. Private ones come first, to keep public ones off."""
    files_of: dict[tuple[Dataset, str], list[str]] = defaultdict(list)  # Each claim takes several queries.
    for (dataset, one), table in tables.items():
        payer = payers.get(dataset.name)
        part, files = payer.part(one) if payer else "", table.addresses()
        if payer and payer.budget.partitioned and dataset.date_column:
            part, files = _dating(table.options), [*files, dataset.location]
        files_of[dataset, part] += files
    claims = [
        FileClaim(dataset.name, dataset.location, payers.get(dataset.name), part, list(dict.fromkeys(files)))
        for (dataset, part), files in files_of.items()
    ]
    return sorted(claims, key=lambda claim: claim.payer is None)


def _dating(options: ReadOptions) -> str:
    """The dates of one table share its files. They stay disjoint for as long as this rule stays the same."""
    order = f" ({options.date_order})" if options.date_order else ""
    return f"{BY_COLUMN}{fold(options.date_column or '')}{order} in {options.zone}"


def require_tonight(check: Reader, day: date, sources: Sources) -> None:
    """A check that lacks a baseline is skipped, but the date's own data is late whatever else is missing."""
    for side in check.sides:
        if side.dataset.dated and side.min_days is None and side.fixed is None and day in side.dates(day):
            open_date(side.dataset, day, sources)


def has_arrived(dataset: Dataset, day: date, sources: Sources | None = None) -> bool:
    try:
        open_date(dataset, day, sources or Sources())
    except DataNotArrivedError:
        return False
    return True


def open_date(dataset: Dataset, day: date, sources: Sources, partitions: Partitions | None = None) -> Table:
    with in_dataset(dataset):
        sources.open_expected(dataset)
        if not sources.is_ready(dataset, day):
            marker = without_secrets(marker_of(dataset, day))
            raise not_arrived(dataset, day, f"It is not ready: {marker} does not exist.")
        try:
            table = sources.table(dataset, day)
        except PathNotFoundError as error:
            if not dataset.dated:
                raise
            raise not_arrived(dataset, day, str(error).removesuffix(" Check the path.")) from None
        if partitions is not None:
            partitions.require_own_data(day, table)
    return table


def not_arrived(dataset: Dataset, day: date, absence: str) -> DataNotArrivedError:
    return DataNotArrivedError(
        f"Dataset {dataset.name!r} has not arrived for {day}. {absence} Nothing was charged. Run again "
        "once the data is there, or correct the dataset's path."
    )


def require_named_columns(dataset: Dataset, tables: Sequence[Table]) -> None:
    """A column may come and go between dates, but one that no date has is mistyped."""
    with in_dataset(dataset):
        for name in [*tables[0].options.declared, *dataset.bounded_columns]:
            if all(table.index.get(name) is None for table in tables):
                tables[0].index.find(name)
