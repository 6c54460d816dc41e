"""Batches of cells as float64 rows, with a count of what the cells looked like."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dpstats.extension import Coder, Rule, Seen
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import Batch


class BatchCoder(Coder):
    """Codes the batches of one table, with a rule for each column."""

    def __init__(self, rules: Sequence[Rule], options: ReadOptions) -> None:
        super().__init__(options.na_values, options.decimal, options.date_order)
        self.width = len(rules)
        numbering: dict[Rule, int] = {}
        self._rule_of = np.array([numbering.setdefault(rule, len(numbering)) for rule in rules])
        self._rules = list(numbering)

    def code(self, batch: Batch, counts: np.ndarray) -> np.ndarray:
        """The batch with shape `(columns, rows)`. Adds to `counts`, of shape `(columns, len(Seen))`."""
        coded = np.empty((self.width, batch.count))
        for positions, rule, cells in self._groups(batch):
            values, seen = self.read(cells, rule)
            coded[positions] = values = values.reshape(len(positions), batch.count)
            if seen is None:
                missing = np.isnan(values).sum(axis=1)
                plain = {"numeric": Seen.NUMBER, "datetime": Seen.DATE, "categorical": Seen.WORD}[rule.kind]
                counts[positions, Seen.MISSING] += missing
                counts[positions, plain] += batch.count - missing
            else:
                keys = seen + len(Seen) * np.repeat(np.arange(len(positions)), batch.count)
                tally = np.bincount(keys, minlength=len(positions) * len(Seen))
                counts[positions] += tally.reshape(-1, len(Seen))
        return coded

    def _groups(self, batch: Batch) -> Iterator[tuple[np.ndarray, Rule, pa.Array]]:
        for positions, cells in batch.blocks:
            rules = self._rule_of[positions]
            for rule in np.unique(rules):
                chosen, part = rules == rule, cells
                if not chosen.all():
                    part = cells.filter(np.repeat(chosen, batch.count))
                yield positions[chosen], self._rules[rule], part
