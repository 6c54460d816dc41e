"""`dpstats audit`: bound any mechanism's epsilon from its outputs on two neighbouring inputs."""

import argparse
import json
import math
import warnings
from typing import Any

import numpy as np

from dpstats.errors import DataError, OptionError
from dpstats.extension import (
    ArrayRows,
    AuditResult,
    Sample,
    ThreadEngine,
    audit_mechanism,
    check_audit_options,
)
from dpstats_jobs._commands.arguments.tables import add_reading_arguments, read_options
from dpstats_pipeline.extension import (
    Delimited,
    ReadingWarning,
    Table,
    is_table,
    name_list,
    open_array,
    open_table,
    stage_tables,
)

_REFUTED = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="outputs on one input, a run to a row: .npy, Zarr or a table")
    parser.add_argument("b", metavar="B", help="outputs on a neighbouring input")
    parser.add_argument("--claimed-epsilon", type=float, metavar="EPSILON", help="the claim to check")
    parser.add_argument("--delta", type=float, default=0.0, help="the claim's delta (default: 0)")
    parser.add_argument("--confidence", type=float, default=0.95, help="of the bound (default: 0.95)")
    parser.add_argument(
        "--columns", metavar="A,B", help="the columns that the mechanism releases (default: all)"
    )
    parser.add_argument("--seed", type=int, help="fixes the split of the runs")
    parser.add_argument(
        "--fail-on-reject", action="store_true", help="exit with status 4 if the claim is violated"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    claim = arguments.claimed_epsilon, arguments.delta, arguments.confidence
    check_audit_options(*claim, arguments.seed)
    if arguments.fail_on_reject and arguments.claimed_epsilon is None:
        raise OptionError("--fail-on-reject needs a claim to check. Add --claimed-epsilon.")
    a, b = _read(arguments)
    result = audit_mechanism(a, b, *claim, seed=arguments.seed)
    print(json.dumps(result.to_dict(), indent=2) if arguments.json else _text(result))
    return _REFUTED if arguments.fail_on_reject and result.violated else 0


def _read(arguments: argparse.Namespace) -> list[Any]:
    paths, options = (arguments.a, arguments.b), read_options(arguments)
    columns = None if arguments.columns is None else name_list("columns", arguments.columns)
    if (
        columns is None
        and not options.declared
        and not any(is_table(p, options.storage_options) for p in paths)
    ):
        # Arrays keep their own type: booleans get a tighter bound than the numbers 0 and 1.
        return [_whole(open_array(p, options.storage_options, options.allow_missing_chunks)) for p in paths]
    tables = [open_table(path, options) for path in paths]
    for table in tables:
        _refuse_blank_runs(table)
    with ThreadEngine().workspace() as workspace, warnings.catch_warnings():
        # As categories no two numbers are alike, so the audit would find nothing, and seem to pass.
        warnings.filterwarnings("error", "(?s).*read as categories", ReadingWarning)
        try:
            samples = stage_tables(tables, workspace, columns)
        except ReadingWarning as doubt:
            raise DataError(doubt) from None
        return [Sample(ArrayRows(_whole(sample)), sample.columns) for sample in samples]


def _refuse_blank_runs(table: Table) -> None:
    """The reader passes over blank lines. In a single column they may be runs that gave no answer."""
    for source in table.sources if len(table.names) == 1 else ():
        if isinstance(source, Delimited):
            with source.file.open() as content:
                lines = content.read().replace(b"\0", b"").rstrip().splitlines()
            first = source.details.get("header_line") or 0
            blank = next((at for at, line in enumerate(lines, 1) if at > first and not line.strip()), None)
            if blank is not None:
                raise DataError(
                    f"{source.file}, line {blank} is blank. If a run gave no answer, code that as a number "
                    "of its own, since dropping it would bias the audit. Otherwise remove the line."
                )


def _whole(sample: Sample) -> np.ndarray:
    return np.array(sample.rows.read(0, sample.rows.count))


def _text(result: AuditResult) -> str:
    claim, bound = result.claimed_epsilon, math.floor(1000 * result.epsilon_lower_bound) / 1000
    lines = [
        f"epsilon >= {bound:g} at delta = {result.delta:g}, with {100 * result.confidence:g}% confidence."
    ]
    if result.violated:
        lines.append(f"The claim of epsilon = {claim:g} is violated.")
    elif claim is not None and result.max_detectable_epsilon <= claim:
        lines.append(f"Inconclusive: there are too few runs to check the claim of epsilon = {claim:g}.")
    elif claim is not None:
        lines.append(f"No violation of epsilon = {claim:g} was found. That does not prove the claim.")
    lines += [
        f"Event: {result.event}.",
        f"It occurred in {result.hits_a:,} of {result.counted_a:,} counted runs of A, "
        f"and {result.hits_b:,} of {result.counted_b:,} of B.",
        f"This many runs can show an epsilon of at most {result.max_detectable_epsilon:.3g}.",
    ]
    return "\n".join(lines)
