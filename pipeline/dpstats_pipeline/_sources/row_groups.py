"""The row groups of a Parquet file that can hold some dates, by the statistics in its footer."""

from contextlib import suppress

import pyarrow.parquet as pq

from dpstats_pipeline._sources.dates import Dates


def groups_within(footer: pq.FileMetaData, column: str, dates: Dates) -> list[int]:
    leaves = [footer.schema.column(at).path for at in range(footer.num_columns)]
    groups = range(footer.num_row_groups)
    if leaves.count(column) != 1:
        return list(groups)
    at = leaves.index(column)
    return [group for group in groups if _may_hold(footer.row_group(group).column(at).statistics, dates)]


def _may_hold(statistics: pq.Statistics | None, dates: Dates) -> bool:
    if statistics is not None and statistics.has_min_max:
        with suppress(OverflowError, ValueError):  # An extreme that Python's dates cannot hold.
            return dates.may_lie_between(statistics.min, statistics.max)
    return True
