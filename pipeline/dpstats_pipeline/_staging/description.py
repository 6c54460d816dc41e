"""How a table is read, for its operator. Nothing here is private, and none of it may be published."""

import datetime
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dpstats._data.cells.text import DATES, NUMBERS, Seen
from dpstats._data.cells.votes import candidates, filled
from dpstats._execution.threads import ThreadEngine
from dpstats.extension import Kind
from dpstats_pipeline._sources.table import Table
from dpstats_pipeline._staging.kinds import Evidence
from dpstats_pipeline._staging.staging import read_tables


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    kind: Kind
    missing: int
    mean: float | str | None  # A date's is in ISO 8601, UTC. Categories and empty columns have none.
    kind_from: str  # "declared", "schema" or "inferred".
    misfits: int = 0  # Cells of another kind than the half or more that are numbers, dates or lists.


@dataclass(frozen=True)
class Description:
    rows: int
    columns: list[ColumnSummary]
    # The format and what was detected. `decimal` and `date_order` appear where text needed them.
    reading: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def describe_table(table: Table, columns: list[str] | None = None, progress: bool = False) -> Description:
    """Read a table, or a plain array, exactly as a test would, and keep only counts and means."""
    nested = table.first.nested if columns is None else ()
    left_out = {*nested, *(table.options.derived if columns is None else ())}
    if left_out and len(left_out) < len(table.names):
        columns = [name for name in table.names if name not in left_out]
    with ThreadEngine(progress=progress).workspace() as workspace:
        (evidence,), verdict = read_tables([table], workspace, columns, None, keep=False)
    counts, rows = evidence.scan.counts, evidence.scan.count
    looks = {"numeric": NUMBERS, "datetime": DATES, "categorical": list(Seen)[Seen.NUMBER :]}
    totals = {kind: counts[:, among].sum(axis=1).tolist() for kind, among in looks.items()}
    rules = list(enumerate(verdict.rules))
    present = [
        evidence.lists[at][rule.length] if rule.length else totals[rule.kind][at] for at, rule in rules
    ]
    means = evidence.scan.means(np.array(present)).tolist()
    summaries = []
    for (at, rule), known in zip(rules, verdict.known, strict=True):
        mean = None if rule.kind == "categorical" or rule.length or not present[at] else means[at]
        basis = "declared" if known.declared else "schema" if known.kind else "inferred"
        shown = _instant(mean) if rule.kind == "datetime" and mean is not None else mean
        fitting = max(candidates(counts[at], evidence.lists.get(at, {})).values())
        misfits = others if (others := filled(counts[at]) - int(fitting)) <= fitting else 0
        summaries.append(
            ColumnSummary(evidence.names[at], rule.kind, rows - present[at], shown, basis, misfits)
        )
    reading = {"format": table.first.format, "files": len(table.sources), **table.first.details}
    if nested:
        reading["nested_and_left_out"] = ", ".join(nested)
    if lists := [f"{evidence.names[at]} ({rule.length})" for at, rule in rules if rule.length]:
        reading["embeddings"] = ", ".join(lists)
    return Description(rows, summaries, reading | _conventions(evidence))


def _instant(days: float) -> str | float:
    try:
        return (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(days * 86_400))).isoformat()
    except OverflowError:
        return days


def _conventions(evidence: Evidence) -> dict[str, str]:
    """The decimal mark and the date order, where one of each serves every column that needs it."""
    counts, rules = evidence.counts, list(enumerate(evidence.rules))
    marked = counts[:, Seen.POINT : Seen.DATE].sum(axis=1)
    ordered = counts[:, Seen.DAY_FIRST : Seen.WORD].sum(axis=1)
    found = {
        "decimal": {evidence.conventions(at)[0] for at, rule in rules if rule.thorough and marked[at]},
        "date_order": {
            evidence.conventions(at)[1] for at, rule in rules if rule.kind == "datetime" and ordered[at]
        },
    }
    declared = {key: value for key in found if (value := getattr(evidence.options, key))}
    clear = {key: [one for one in values if one] for key, values in found.items()}
    return {key: values[0] for key, values in clear.items() if len(values) == 1} | declared
