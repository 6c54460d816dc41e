"""What `dpstats_jobs` and a new source of data import beyond the public names.

docs/architecture.md describes these interfaces. Unlike the public names, they may change in any release.
Each is imported on first use, so that a test of two arrays starts without Arrow.
"""

from typing import TYPE_CHECKING

from dpstats.extension import lazy_exports

if TYPE_CHECKING:
    from dpstats_pipeline._engines.probes import Probe, Roll, software
    from dpstats_pipeline._engines.spawning import require_main_guard
    from dpstats_pipeline._extras import require
    from dpstats_pipeline._selection.filter_parser import parse_filter
    from dpstats_pipeline._selection.filters import TRUE, Comparison, Filter, Joined, Not, filter_from_mapping
    from dpstats_pipeline._selection.rows import filter_rows, split_columns, split_rows
    from dpstats_pipeline._selection.selection import Selection, StagedTables, halves
    from dpstats_pipeline._sources.addresses import anchored, is_database, place_of
    from dpstats_pipeline._sources.arrays import is_plain_npy, open_array
    from dpstats_pipeline._sources.calendar import Calendar
    from dpstats_pipeline._sources.delimited import Delimited
    from dpstats_pipeline._sources.files import PathNotFoundError
    from dpstats_pipeline._sources.options import ReadOptions, name_list
    from dpstats_pipeline._sources.registry import SOURCES, SourceEntry
    from dpstats_pipeline._sources.source import (
        Batch,
        FileSource,
        Piece,
        ReadingWarning,
        Source,
        numbered_from,
    )
    from dpstats_pipeline._sources.table import Table, is_on_service, is_table, open_table, open_tables
    from dpstats_pipeline._staging.description import Description, describe_table
    from dpstats_pipeline._staging.emptiness import is_empty
    from dpstats_pipeline._staging.staging import stage_table, stage_tables
    from dpstats_pipeline._storage import ZARR_MARKERS, exists, overlapped
    from dpstats_pipeline._urls import canonical, protocols, without_secrets
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_engines.probes": ["Probe", "Roll", "software"],
            "_engines.spawning": ["require_main_guard"],
            "_extras": ["require"],
            "_selection.filter_parser": ["parse_filter"],
            "_selection.filters": ["Comparison", "Filter", "Joined", "Not", "TRUE", "filter_from_mapping"],
            "_selection.rows": ["filter_rows", "split_columns", "split_rows"],
            "_selection.selection": ["Selection", "StagedTables", "halves"],
            "_sources.addresses": ["anchored", "is_database", "place_of"],
            "_sources.arrays": ["is_plain_npy", "open_array"],
            "_sources.calendar": ["Calendar"],
            "_sources.delimited": ["Delimited"],
            "_sources.files": ["PathNotFoundError"],
            "_sources.options": ["ReadOptions", "name_list"],
            "_sources.registry": ["SOURCES", "SourceEntry"],
            "_sources.source": ["Batch", "FileSource", "Piece", "ReadingWarning", "Source", "numbered_from"],
            "_sources.table": ["Table", "is_on_service", "is_table", "open_table", "open_tables"],
            "_staging.description": ["Description", "describe_table"],
            "_staging.emptiness": ["is_empty"],
            "_staging.staging": ["stage_table", "stage_tables"],
            "_storage": ["ZARR_MARKERS", "exists", "overlapped"],
            "_urls": ["canonical", "protocols", "without_secrets"],
        },
    )
