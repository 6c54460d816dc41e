"""Permutations of the dealt records between the two samples, one batch at a time."""

from dataclasses import dataclass

import numpy as np

from dpstats._privacy.secret import Secret
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.uniform import BATCH, batches, draw_batch

_FEWEST_BINS = 512


def binning_of(n: int, m: int, uniform: bool) -> Binning:
    return Binning(n, m, 1, n, m) if uniform else Binning.of(n, m, _FEWEST_BINS)


@dataclass(frozen=True, repr=False)
class Relabelling:
    """Whole bins change sample. Uniform permutations are the case of one record to a bin."""

    binning: Binning
    permutations: int
    secret: Secret

    @property
    def batches(self) -> int:
        return batches(self.permutations)

    def in_first(self, batch: int) -> np.ndarray:
        """Shape (groups, BATCH): whether each group falls in the first sample. The very first is observed."""
        bins_x, bins_y = self.binning.bins_x, self.binning.bins_y
        table = np.zeros((self.binning.groups, BATCH), bool)
        table[bins_x] = True  # The records of x that never move; those of y are the last group.
        for column, order in enumerate(draw_batch(bins_x + bins_y, batch, self.secret)):
            table[:bins_x, column] = order[:bins_x] < bins_x
            table[bins_x + 1 : -1, column] = order[bins_x:] < bins_x
        return table

    def collect(self, by_batch: dict[int, np.ndarray]) -> np.ndarray:
        return np.concatenate([by_batch[batch] for batch in range(self.batches)])[: self.permutations + 1]
