"""From each date's table to its summary."""

import datetime
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dpstats._data.filters.conditions import Filter
from dpstats._data.names import fold
from dpstats._data.views import View
from dpstats._execution.engine import Workspace
from dpstats._summaries.counting import Counting, summarize_dates
from dpstats._summaries.summary import DaySummary
from dpstats._summaries.tally import SummaryLayout
from dpstats.errors import OptionError
from dpstats.extension import Secret
from dpstats_pipeline._selection.rows import warn_of_ambiguity
from dpstats_pipeline._sources.by_date import DatedTable, together
from dpstats_pipeline._sources.table import Table
from dpstats_pipeline._staging.staging import settle_rules, unchanged, with_operands
from dpstats_pipeline._summaries.reader import CutError, TableReader, Wanted, columns_of

_BYTES_A_DATE = 2**25  # The counts of a large date of some dozens of columns, and its people for pairs.


@dataclass(frozen=True)
class SummaryRequest:
    """What is counted of each date."""

    columns: Sequence[str] | None = None  # None: all but those `left_out`. A date may lack some.
    unit: str | None = None
    where: Filter | None = None
    by: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # These columns are counted too.
    left_out: Sequence[str] = ()
    counting: Counting | None = None  # It chooses the columns.

    def identity(self) -> str:
        """Equal for two requests only if they count the same."""
        by = [(name, list(map(str, values))) for name, values in self.by.items()]
        columns = None if self.columns is None else list(self.columns)
        own = [self.counting.identity] if self.counting else []
        return repr((columns, self.unit, self.where and str(self.where), by, sorted(self.left_out), *own))

    def counted(self, table: Table) -> list[str]:
        """The columns to count, in the table's order and as it spells them."""
        if self.counting:
            read = [*self.counting.spelled(table.spelled), *map(table.spelled, self.by)]
            plain = (View(name) for name in table.names if name not in table.first.nested)
            return list(dict.fromkeys(read or itertools.islice(plain, 1)))  # Any column counts the rows.
        index = table.index
        chosen = {index.get(name) for name in (table.names if self.columns is None else self.columns)}
        chosen -= {index.get(name) for name in self.left_out}
        chosen |= {index.find(name) for name in self.by}
        chosen -= {None if self.unit is None else index.find(self.unit)}
        return [name for at, name in enumerate(table.names) if at in chosen]


def each_summary(
    workspace: Workspace,
    tables: Mapping[datetime.date, Table],
    request: SummaryRequest,
    secret: Secret | None = None,
) -> Iterator[tuple[datetime.date, DaySummary]]:
    """The summary of each date, with no more dates in hand than a task has the memory for.

    Those that one table tells apart by its date column are read together.
    """
    groups: dict[object, list[datetime.date]] = defaultdict(list)
    for day, table in sorted(tables.items()):
        is_own = isinstance(table, DatedTable) and table.dates.first == table.dates.last == day
        layout = table.paths, table.options.identity(), tuple(table.names), tuple(table.first.kinds)
        groups[layout if is_own else day].append(day)
    for group in groups.values():
        step = max(workspace.resources.memory // _BYTES_A_DATE, 1) if group[1:] else 1
        for days in (group[at : at + step] for at in range(0, len(group), step)):
            table = together([tables[day] for day in days]) if days[1:] else tables[days[0]]
            yield from zip(days, _summaries(workspace, table, days, request, secret), strict=True)


def _summaries(
    workspace: Workspace,
    table: Table,
    days: Sequence[datetime.date],
    request: SummaryRequest,
    secret: Secret | None,
) -> list[DaySummary]:
    counted, spelled = request.counted(table), table.spelled
    unit = None if request.unit is None else spelled(request.unit)
    if not counted and unit is None:
        raise OptionError(f"{table} has none of the chosen columns. Name at least one that it has.")
    if request.where:
        warn_of_ambiguity(request.where, table.index)
    filtered = with_operands(table, list(map(spelled, request.where.reads if request.where else ())))
    filtered += with_operands(table, counted)[len(counted) :]
    rules = settle_rules(table, workspace, [*counted, *filtered], unit)
    for name in map(spelled, request.by):  # On a date with no cells, text would pass for numbers.
        if table.index.find(name) not in table.declared and table.stored_kinds[fold(name)] in (
            None,
            "categorical",
        ):
            rules[name] = replace(rules[name], kind="categorical", length=0)
    wanted = Wanted(
        [(name, rules[name]) for name in counted],
        None if unit is None else (unit, rules[unit]),
        request.where,
        [(name, rules[name]) for name in filtered],
        days,
        spelled(table.options.date_column or "") if days[1:] else None,
    )
    layout = SummaryLayout.of(columns_of(wanted.counted), unit, request.by)
    summaries = request.counting.summaries if request.counting else summarize_dates
    with unchanged([table]):
        try:
            return summaries(workspace, TableReader(table, wanted), layout, days, secret)
        except CutError:
            return summaries(workspace, TableReader(table, wanted, cut=False), layout, days, secret)
