"""A date's files, opened but not read, and the columns that each check takes from them."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from datetime import date

from dpstats.errors import DataError, DPStatsError, InputError
from dpstats.extension import Kind, Sample
from dpstats_jobs._jobfile.job import Check, Dataset, Side, expand
from dpstats_jobs._ledger.claims import Claim
from dpstats_jobs._ledger.locations import canonical
from dpstats_jobs._suite.costs import Payers, part_of
from dpstats_jobs._suite.partitions import Partitions
from dpstats_jobs.errors import DataNotArrivedError
from dpstats_pipeline.extension import (
    File,
    PathNotFoundError,
    ReadOptions,
    Table,
    is_local,
    is_table,
    layers,
    open_table,
)

_QUOTED_CELL = re.compile(
    r"""(?<=: )(['"]).*\1(?= is not | in column )|(?<=starts with )(['"]).*\2(?=, so )"""
)
# A file that has lost its header has a record's cells for names.
_LISTED_NAMES = re.compile(r"((?:There is no column|but not in) .*?\.) Choose from ['\"].*", re.S)


@dataclass(frozen=True)
class Source:
    """One side of a check. Names are spelled as the dataset's files spell them."""

    dataset: Dataset
    tables: dict[str, Table]  # By path; one for each date of the window.
    plain: bool  # Arrays of numbers, whose scale is 1 unless declared, and which may have no gaps.
    columns: tuple[str, ...]  # Those to test.
    unit: str | None
    filtered: tuple[str, ...]  # Those that the filter reads.

    @property
    def table(self) -> Table:
        return next(iter(self.tables.values()))

    @property
    def header_is_a_guess(self) -> bool:
        """Whether the names come from a private file's first row, and the job file confirms none of them."""
        bounded = self.dataset.bounds if isinstance(self.dataset.bounds, dict) else ()
        named = [*self.declared, *self.filtered, *bounded, *filter(None, [self.unit])]
        if self.dataset.budget is None or self.table.options.names or self.confirms_header(named):
            return False
        return self.table.first.details.get("header_line") is not None

    def confirms_header(self, names: Sequence[str]) -> bool:
        """Whether one of these is a column of the file itself, and not one that its folders give."""
        return any(self.table.index.find(name) < len(self.table.first.names) for name in names)

    def as_tested(self, sample: Sample) -> Sample:
        """Only public data may lack a unit that the other sample has: each of its rows is then a person."""
        anonymous = self.unit is None and self.dataset.budget is None
        return replace(sample, columns=None if self.plain else sample.columns, row_is_person=anonymous)

    @property
    def declared(self) -> dict[str, Kind]:
        return {self.table.names[at]: kind for at, kind in self.table.declared.items()}


def _redacted(message: object) -> str:
    text = _QUOTED_CELL.sub("a cell", str(message))
    return _LISTED_NAMES.sub(r"\1 `dpstats inspect` lists the columns.", text)


@contextmanager
def discreet(dataset: Dataset) -> Iterator[None]:
    """Readers quote odd cells for the operator. A job's messages end up in logs, so take those out.

    That goes for public datasets too: a link may lead one to private data, which is refused only later.
    """

    def reworded(message: object) -> str:
        text = _redacted(message)
        flags = " In a job file, each such flag is a key of the dataset." if " --" in text else ""
        return f"In dataset {dataset.name!r}: {text}{flags}"

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError as error:
        fault = DataError(reworded(error))
    else:
        for warning in caught:
            warnings.warn(reworded(warning.message), warning.category, stacklevel=3)
        return
    raise fault from None


@contextmanager
def without_cells(opening: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{opening}{_redacted(error)}") from None


def about(check: Check) -> AbstractContextManager[None]:
    return without_cells(f"In check {check.name!r}: ")


def open_sources(checks: Sequence[Check], day: date) -> dict[Check, tuple[Source, Source]]:
    opened: dict[tuple[Dataset, str], Table] = {}
    sides = [side for check in checks for side in check.sides]
    datasets = {side.dataset for side in sides}
    partitions = {one: Partitions(one.location) for one in datasets if one.budget and one.budget.partitioned}
    # A mistyped fixed path comes first: waiting for the date's data would not cure it.
    for side in sorted(sides, key=lambda side: side.dataset.dated):
        for one, path in zip(side.dates(day), side.paths(day), strict=True):
            if (side.dataset, path) not in opened:
                opened[side.dataset, path] = _open(side.dataset, path, one, partitions.get(side.dataset))
    sources = {}
    for check in checks:
        with about(check):
            x, y = (
                _source(check, side, {p: opened[side.dataset, p] for p in side.paths(day)})
                for side in check.sides
            )
            sources[check] = _settle(check, x, y)
    return sources


def require_arrived(checks: Sequence[Check], day: date) -> None:
    """Raise `DataNotArrivedError` if that is so. Any other fault waits until the data is wanted."""
    try:
        open_sources(checks, day)
    except DataNotArrivedError:
        raise
    except DPStatsError:
        pass


def claims_of(sources: Mapping[Check, tuple[Source, Source]], payers: Payers, day: date) -> list[Claim]:
    """The files that were opened, by who pays for them. Private ones come first, to keep public ones off."""
    tables = {
        (side.dataset, one): source.tables[path]
        for check, pair in sources.items()
        for side, source in zip(check.sides, pair, strict=True)
        for one, path in zip(side.dates(day), side.paths(day), strict=True)
    }
    claims = []
    for (dataset, one), table in tables.items():
        files = [_real_path(file, dataset.path_on(one)) for file in table.files]
        payer = payers.get(dataset.name)
        claims.append(Claim(dataset.name, dataset.location, payer, part_of(payer, one), files))
    return sorted(claims, key=lambda claim: claim.payer is None)


def _real_path(file: File, url: str) -> str:
    """fsspec's name for a file leaves out an archive that holds it, and for some protocols the host."""
    if len(layers(url)) > 1:
        return f"{canonical(url)}/{file.path}"
    if is_local(file.fs):
        return canonical(file.path)
    scheme, hostless, path = (name := file.fs.unstrip_protocol(file.path)).partition(":///")
    host = canonical(url).partition("://")[2].partition("/")[0]
    return canonical(f"{scheme}://{host}/{path}" if hostless and not path.startswith(f"{host}/") else name)


def _open(dataset: Dataset, path: str, day: date, partitions: Partitions | None) -> Table:
    storage = expand(dataset.reading["storage_options"]) if "://" in path else None
    settings = {**dataset.reading, "storage_options": storage}
    with discreet(dataset):
        try:
            table = open_table(path, ReadOptions.from_mapping(settings))
        except PathNotFoundError as error:
            if not dataset.dated:
                raise
            absence = str(error).removesuffix(" Check the path.")
            raise DataNotArrivedError(
                f"Dataset {dataset.name!r} has not arrived for {day}. {absence} Nothing was charged. If "
                "that path is right, run again once the data is there."
            ) from None
        if partitions is not None:
            partitions.require_own_data(day, table)
        for name in dataset.bounds if isinstance(dataset.bounds, dict) else ():
            table.index.find(name)
    return table


def is_plain(table: Table, unit: str | None) -> bool:
    """An array stays an array unless a setting speaks of its cells or its columns' names."""
    options = table.options
    spoken_of = options.declared or options.names or options.na_values or unit
    return not (spoken_of or is_table(table.paths[0], options.storage_options))


def _source(check: Check, side: Side, tables: dict[str, Table]) -> Source:
    table = next(iter(tables.values()))

    def spelled(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(table.names[table.index.find(name)] for name in names))

    unit = check.options.get("unit")
    # Only a public sample, or one half of a pair, may do without the unit: the test would count its rows.
    optional = side.dataset.unit is None and (side.dataset.budget is None or check.test == "hsic")
    if unit is not None:
        unit = None if optional and table.index.get(unit) is None else spelled([unit])[0]
    left_out = [name for one in check.sides if one.where for name in one.where.columns]
    skipped = {unit, *spelled([name for name in left_out if table.index.get(name) is not None])}
    columns = spelled(side.columns) if side.columns else [name for name in table.names if name not in skipped]
    plain = is_plain(table, unit)
    filtered = spelled(side.where.columns if side.where else ())
    return Source(
        side.dataset, tables, plain, tuple(name for name in columns if name != unit), unit, filtered
    )


def _settle(check: Check, x: Source, y: Source) -> tuple[Source, Source]:
    """Where one half of a pair names its columns, the other has the rest."""
    if check.test == "hsic" and x.dataset is y.dataset:
        rest_x, rest_y = (tuple(n for n in a.columns if n not in b.columns) for a, b in ((x, y), (y, x)))
        if check.x.columns is None and check.y.columns:
            x = replace(x, columns=rest_x)
        elif check.y.columns is None and check.x.columns:
            y = replace(y, columns=rest_y)
    for name, source in (("x", x), ("y", y)):
        if not source.columns:
            raise DataError(f"{name} has no column left to test. Name some with columns = [...].")
    return x, y
