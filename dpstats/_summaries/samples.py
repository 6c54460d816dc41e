"""The summary of a sample."""

import datetime
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dpstats._data.sample import Column, Sample, find_column
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import BLOCK_BYTES, Rows, spans
from dpstats._privacy.secret import Secret
from dpstats._summaries.counting import Counting, summarize_dates
from dpstats._summaries.reader import Choose, CodedRows, RowReader
from dpstats._summaries.summary import DaySummary
from dpstats._summaries.tally import By, SummaryLayout

_BLOCKS_A_TASK = 4


def summarize(
    workspace: Workspace,
    sample: Sample,
    day: datetime.date | None = None,
    *,
    unit: str | None = None,
    by: By | None = None,
    secret: Secret | None = None,
    paired: bool = True,
    counting: Counting | None = None,
) -> DaySummary:
    """With a `unit`, each person gives one random row, and rows without a unit are dropped.

    Unless it is `paired`, nobody is drawn for the relations between columns.
    """
    columns = list(sample.columns or (Column(name, "numeric") for name in sample.names))
    at = None if unit is None else find_column(unit, sample.names, "the table, for unit")
    unit = None if at is None else columns[at].name
    counted = [place for place in range(len(columns)) if counting or place != at]
    block_bytes = min(workspace.resources.block_bytes, BLOCK_BYTES)
    reader = _SampleReader(workspace.share(sample.rows), counted, at, block_bytes)
    layout = replace(SummaryLayout.of([columns[place] for place in counted], unit, by), paired=paired)
    return (counting.summaries if counting else summarize_dates)(workspace, reader, layout, [day], secret)[0]


class _SampleReader(RowReader):
    def __init__(self, rows: Rows, counted: list[int], unit: int | None, block_bytes: int) -> None:
        self._counted = counted
        self._rows, self._unit, self._step = rows, unit, rows.rows_within(block_bytes)
        self._spans = list(spans(rows.count, _BLOCKS_A_TASK * self._step)) or [(0, 0)]
        self.sizes = [stop - start for start, stop in self._spans]

    def labels(self, task: int) -> Iterator[CodedRows]:
        return (self._coded(block, []) for block in self._blocks(task))

    def rows(self, task: int, choose: Choose | None) -> Iterator[CodedRows]:
        for block in self._blocks(task):
            yield self._coded(block if choose is None else block[choose(len(block))], self._counted)

    def _blocks(self, task: int) -> Iterator[np.ndarray]:
        start, stop = self._spans[task]
        return (self._rows.read(*span) for span in spans(stop, self._step, start))

    def _coded(self, block: np.ndarray, counted: list[int]) -> CodedRows:
        cells = block.T.astype(np.float64, copy=False)
        units = None if self._unit is None else cells[self._unit] + 0.0  # Makes -0.0 equal to 0.0.
        return CodedRows(cells[counted], units, np.zeros(len(block), np.int64))
