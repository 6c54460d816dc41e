"""Tables in files: how they are found, read, staged, filtered and described.

A format yields batches of Arrow cells (`formats`). Each cell is coded on its own under its column's rule
(`values`), and the rules come from the schema, the options, or a count of what the cells look like
(`inference`).
"""

from typing import TYPE_CHECKING

from dpstats._lazy import lazy_exports

__all__ = [
    "Description",
    "Filter",
    "PathNotFoundError",
    "ReadOptions",
    "ReadingWarning",
    "Table",
    "describe_table",
    "filter_from_mapping",
    "filter_rows",
    "is_table",
    "open_table",
    "open_tables",
    "parse_filter",
    "split_columns",
    "split_rows",
    "stage_table",
    "stage_tables",
]

if TYPE_CHECKING:
    from dpstats_pipeline._tables.description import Description, describe_table
    from dpstats_pipeline._tables.files import PathNotFoundError
    from dpstats_pipeline._tables.filter_parser import parse_filter
    from dpstats_pipeline._tables.filters import Filter, filter_from_mapping
    from dpstats_pipeline._tables.formats.source import ReadingWarning
    from dpstats_pipeline._tables.options import ReadOptions
    from dpstats_pipeline._tables.selection import filter_rows, split_columns, split_rows
    from dpstats_pipeline._tables.staging import stage_table, stage_tables
    from dpstats_pipeline._tables.table import Table, is_table, open_table, open_tables
else:  # A test of two arrays then starts without Arrow.
    __getattr__ = lazy_exports(
        __name__,
        {
            "Description": "description",
            "Filter": "filters",
            "PathNotFoundError": "files",
            "ReadOptions": "options",
            "ReadingWarning": "formats.source",
            "Table": "table",
            "describe_table": "description",
            "filter_from_mapping": "filters",
            "filter_rows": "selection",
            "is_table": "table",
            "open_table": "table",
            "open_tables": "table",
            "parse_filter": "filter_parser",
            "split_columns": "selection",
            "split_rows": "selection",
            "stage_table": "staging",
            "stage_tables": "staging",
        },
    )
