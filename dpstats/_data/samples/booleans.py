"""Booleans against another spelling of them, such as t and f, which would raise a false alarm."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.sample import Column
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats.errors import AssumptionWarning, Quote

_FIRST_ROWS = 200


def doubt_booleans(workspace: Workspace, columns: Sequence[Column], x: Rows, y: Rows) -> None:
    """Warn if the first records of one sample have only booleans where those of the other have none."""
    positions = [at for at, column in enumerate(columns) if column.kind == "categorical"]
    if not (positions and x.count and y.count):
        return
    found = workspace.total(_CountBooleans((x, y), positions))
    some, others = ([found[what, side] > 0 for side in (0, 1)] for what in ("booleans", "others"))
    for at in np.flatnonzero((some[0] != some[1]) & (others[0] == some[1]) & (others[1] == some[0]))[:1]:
        name = columns[positions[at]].name
        warnings.warn(
            AssumptionWarning(
                Quote(f"Column {name!r}", "A column", (name,)),
                " holds true and false in one sample and other words in the other, which counts as a "
                "difference. If those are booleans too, such as t and f, spell them true and false.",
            ),
            stacklevel=2,
        )


@dataclass(frozen=True, repr=False)
class _CountBooleans(Work):
    label = "checking cells"
    samples: tuple[Rows, Rows]
    positions: list[int]

    def __len__(self) -> int:
        return 2

    def run(self, index: int) -> Sums:
        import pyarrow as pa

        from dpstats._data.cells.coding import category_codes

        rows = self.samples[index]
        head = rows.read(0, min(rows.count, _FIRST_ROWS))[:, self.positions]
        booleans = np.isin(head, category_codes(pa.array(["true", "false"])))
        others = ~booleans & ~np.isnan(head)
        return {("booleans", index): booleans.sum(axis=0), ("others", index): others.sum(axis=0)}
