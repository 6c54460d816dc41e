"""What the other two packages, and a new design, statistic or engine, import beyond the public names.

docs/architecture.md describes these interfaces. Unlike the public names, they may change in any release.
Each is imported on first use, so that a command loads only the libraries that it needs.
"""

from typing import TYPE_CHECKING

from dpstats._lazy import lazy_exports

if TYPE_CHECKING:
    from dpstats._audit.options import (
        DEFAULT_RUNS,
        check_audit_options,
        check_function_options,
        check_membership_options,
    )
    from dpstats._backends.cpu.compiled import hot
    from dpstats._data.arrays.bookkeeping import is_bookkeeping, is_row_label
    from dpstats._data.arrays.frames import arrow_table, frame_sample
    from dpstats._data.arrays.inputs import as_sample
    from dpstats._data.arrays.listing import file_version, files_below, joint_version, storage_failure
    from dpstats._data.arrays.packing import Packing, number_rows
    from dpstats._data.arrays.zarr_rows import ZarrRows
    from dpstats._data.arrays.zarr_stores import zarr_node
    from dpstats._data.cells.coding import (
        MIXED,
        Coder,
        Rule,
        code_table,
        coded_value,
        first_length,
        kind_of,
        plain_cells,
    )
    from dpstats._data.cells.dates import read_dates
    from dpstats._data.cells.embeddings import is_embedding
    from dpstats._data.cells.numbers import read_numbers
    from dpstats._data.cells.ordered_text import LOOKED_AT, ordered_votes
    from dpstats._data.cells.periods import periods_as_dates
    from dpstats._data.cells.spelling import whole_float_text
    from dpstats._data.cells.text import DATES, MISSING, NUMBERS, WORDS, Seen, decode
    from dpstats._data.names import NameIndex, fold
    from dpstats._data.records.people import anyone_returns, order_by_person
    from dpstats._data.sample import Column, Kind, Sample
    from dpstats._data.samples.cell_counts import count_missing
    from dpstats._data.samples.pairing import pair_up
    from dpstats._designs import DESIGNS
    from dpstats._designs.design import Design
    from dpstats._execution.blas import single_threaded_blas
    from dpstats._execution.engine import (
        Engine,
        Resources,
        Role,
        Scratch,
        Staged,
        Workspace,
        checkpoint_folder,
    )
    from dpstats._execution.owned_folders import MARKER, owned_folder, sweep
    from dpstats._execution.progress import Advance
    from dpstats._execution.rows import BLOCK_BYTES, ArrayRows, Paired, Rows, Shape, Stacked, Window, spans
    from dpstats._execution.threads import ThreadEngine, usable_cores
    from dpstats._execution.version import source_digest
    from dpstats._execution.work import Sums, Work, add_up
    from dpstats._options import OPTIONS, Option, parse_level, parse_option
    from dpstats._privacy.guarantee import Charge
    from dpstats._privacy.secret import Secret
    from dpstats._privacy.sensitivity import Rounding, Sensitivity
    from dpstats._privacy.split import RoundSplit
    from dpstats._privacy.watch import Question, Round
    from dpstats._procedure.plan import Plan
    from dpstats._procedure.procedure import Procedure
    from dpstats._procedure.tests import TESTS, Test, options_of
    from dpstats._result import Result
    from dpstats._statistics import STATISTICS
    from dpstats._statistics.cost import Cost, amount
    from dpstats._statistics.statistic import Statistic
    from dpstats._suggestions import suggest
    from dpstats._values import one_of, switch, whole
    from dpstats.baselines._sarrm_rule import choose_rule
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_audit.options": [
                "DEFAULT_RUNS",
                "check_audit_options",
                "check_function_options",
                "check_membership_options",
            ],
            "_backends.cpu.compiled": ["hot"],
            "_data.arrays.bookkeeping": ["is_bookkeeping", "is_row_label"],
            "_data.samples.cell_counts": ["count_missing"],
            "_data.cells.text": ["DATES", "MISSING", "NUMBERS", "Seen", "WORDS", "decode"],
            "_data.cells.coding": [
                "Coder",
                "MIXED",
                "Rule",
                "code_table",
                "coded_value",
                "first_length",
                "kind_of",
                "plain_cells",
            ],
            "_data.cells.dates": ["read_dates"],
            "_data.cells.embeddings": ["is_embedding"],
            "_data.arrays.frames": ["arrow_table", "frame_sample"],
            "_data.arrays.inputs": ["as_sample"],
            "_data.arrays.listing": ["file_version", "files_below", "joint_version", "storage_failure"],
            "_data.names": ["NameIndex", "fold"],
            "_data.cells.numbers": ["read_numbers"],
            "_data.cells.ordered_text": ["LOOKED_AT", "ordered_votes"],
            "_data.arrays.packing": ["Packing", "number_rows"],
            "_data.samples.pairing": ["pair_up"],
            "_data.records.people": ["anyone_returns", "order_by_person"],
            "_data.cells.periods": ["periods_as_dates"],
            "_data.sample": ["Column", "Kind", "Sample"],
            "_data.cells.spelling": ["whole_float_text"],
            "_data.arrays.zarr_rows": ["ZarrRows"],
            "_data.arrays.zarr_stores": ["zarr_node"],
            "_designs": ["DESIGNS"],
            "_designs.design": ["Design"],
            "_execution.blas": ["single_threaded_blas"],
            "_execution.engine": [
                "Engine",
                "Resources",
                "Role",
                "Scratch",
                "Staged",
                "Workspace",
                "checkpoint_folder",
            ],
            "_execution.owned_folders": ["MARKER", "owned_folder", "sweep"],
            "_execution.progress": ["Advance"],
            "_execution.rows": [
                "ArrayRows",
                "BLOCK_BYTES",
                "Paired",
                "Rows",
                "Shape",
                "Stacked",
                "Window",
                "spans",
            ],
            "_execution.threads": ["ThreadEngine", "usable_cores"],
            "_execution.version": ["source_digest"],
            "_execution.work": ["Sums", "Work", "add_up"],
            "_options": ["OPTIONS", "Option", "parse_level", "parse_option"],
            "_privacy.guarantee": ["Charge"],
            "_privacy.secret": ["Secret"],
            "_privacy.sensitivity": ["Rounding", "Sensitivity"],
            "_privacy.split": ["RoundSplit"],
            "_privacy.watch": ["Question", "Round"],
            "_procedure.plan": ["Plan"],
            "_procedure.procedure": ["Procedure"],
            "_procedure.tests": ["TESTS", "Test", "options_of"],
            "_result": ["Result"],
            "_statistics": ["STATISTICS"],
            "_statistics.cost": ["Cost", "amount"],
            "_statistics.statistic": ["Statistic"],
            "_suggestions": ["suggest"],
            "_values": ["one_of", "switch", "whole"],
            "baselines._sarrm_rule": ["choose_rule"],
        },
    )
