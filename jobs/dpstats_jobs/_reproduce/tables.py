"""The results as CSV files."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dpstats_jobs._reproduce.published import Agreement, Published, exact_pvalue, published_tally
from dpstats_jobs._reproduce.tallies import Tallies


def result_rows(tallies: Tallies, published: Published) -> list[dict[str, Any]]:
    rows = []
    for cell in sorted(tallies, key=lambda cell: (cell.panel, cell.method, *vars(cell.point).values())):
        ours, theirs = tallies[cell], published_tally(published, cell)
        settings = {name: value for name, value in vars(cell.point).items() if name != "source"}
        rows.append(
            {"panel": cell.panel, "method": cell.method, "data": cell.data, **settings}
            | {
                "d": cell.point.d or None,
                "n_permutations": cell.n_permutations,
                **vars(ours),
                "rate": ours.rate,
            }
            | {"published": theirs and theirs.rate, "pvalue": theirs and exact_pvalue([(ours, theirs)])}
        )
    return rows


def agreement_rows(found: Sequence[Agreement]) -> list[dict[str, Any]]:
    return [vars(one) | {"verdict": one.verdict} for one in found]


def write_table(file: Path, rows: Sequence[dict[str, Any]]) -> Path:
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(rows[0])
        writer.writerows([f"{v:.6g}" if isinstance(v, float) else v for v in row.values()] for row in rows)
    return file
