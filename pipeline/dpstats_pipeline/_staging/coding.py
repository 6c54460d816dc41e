"""Batches of cells as float64 rows, with a count of what the cells looked like."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dpstats._data.cells.coding import Coder, Rule
from dpstats._data.cells.text import Seen
from dpstats_pipeline._sources.faults import Faults
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_BYTES, Batch

_PLAIN = {"numeric": Seen.NUMBER, "datetime": Seen.DATE, "categorical": Seen.WORD}


class BatchCoder(Coder):
    """Codes the batches of one table, with a rule for each column."""

    def __init__(self, rules: Sequence[Rule], options: ReadOptions) -> None:
        super().__init__(options.na_values, options.decimal, options.date_order)
        self._options = options
        edges = np.cumsum([0, *(max(rule.length, 1) for rule in rules)])
        self.columns, self.starts, self.width = len(rules), edges[:-1], int(edges[-1])
        numbering: dict[Rule, int] = {}
        self._rule_of = np.array([numbering.setdefault(rule, len(numbering)) for rule in rules])
        self._rules = list(numbering)

    def refuse_record(self, cause: str) -> None:
        Faults(self._options).report(lambda: [cause])

    def blocks(self, batch: Batch, counts: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """The batch's rows. A missing embedding takes no room until it is coded, so they may be many."""
        step = max(2 * BATCH_BYTES // (8 * self.width), 1) if self.width > self.columns else batch.count
        for start in range(0, batch.count, step):
            rows = np.arange(start, min(start + step, batch.count))
            yield self.code(batch if len(rows) == batch.count else taken(batch, rows), counts).T

    def code(self, batch: Batch, counts: np.ndarray | None) -> np.ndarray:
        """The batch with shape `(width, rows)`. Adds to `counts`, of shape `(columns, len(Seen))`."""
        coded = np.empty((self.width, batch.count))
        for positions, rule, cells in self._groups(batch):
            values, seen = self.read(cells, rule)
            if rule.length:
                places = np.add.outer(self.starts[positions], np.arange(rule.length))
                coded[places] = values.reshape(len(positions), batch.count, -1).transpose(0, 2, 1)
            else:
                coded[self.starts[positions]] = values = values.reshape(len(positions), batch.count)
            if counts is None:
                continue
            missing = np.isnan(values).sum(axis=1) if seen is None else None
            if missing is not None and (
                rule.storage != "text" or (rule.kind != "categorical" and missing.sum() == cells.null_count)
            ):
                counts[positions, _PLAIN[rule.kind]] += batch.count - missing
                counts[positions, Seen.MISSING] += missing
            else:
                keys = self.looks(cells, rule, (values.ravel(), seen)).reshape(len(positions), -1)
                keys = keys + len(Seen) * np.arange(len(positions))[:, None]
                counts[positions] += np.bincount(keys.ravel(), minlength=len(positions) * len(Seen)).reshape(
                    -1, len(Seen)
                )
        return coded

    def _groups(self, batch: Batch) -> Iterator[tuple[np.ndarray, Rule, pa.Array]]:
        for positions, cells in batch.blocks:
            rules = self._rule_of[positions]
            if len(positions) == 1:
                yield positions, self._rules[rules[0]], cells
                continue
            for rule in np.unique(rules):
                chosen, part = rules == rule, cells
                if not chosen.all():
                    part = cells.filter(np.repeat(chosen, batch.count))
                yield positions[chosen], self._rules[rule], part


def taken(batch: Batch, rows: np.ndarray) -> Batch:
    places = functools.cache(
        lambda width: pa.array(np.add.outer(batch.count * np.arange(width), rows).ravel())
    )
    blocks = [(positions, cells.take(places(len(positions)))) for positions, cells in batch.blocks]
    return Batch(len(rows), blocks, lambda row: batch.place(int(rows[row])))
