"""Permutations of bins, drawn as the subset that the smaller sample gets.

That takes under half the random bits of a shuffle. Where one sample has far fewer bins, as when one night is
compared with a month, adding just their sums is as many times quicker as the samples differ in size.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.compiled import compiled
from dpstats._backends.cpu.subsets import COLUMNS, subset_forms, subset_squares
from dpstats._data.records.shuffle import Shuffler
from dpstats._execution.rows import spans
from dpstats._privacy.secret import Secret
from dpstats._statistics.subgroups import WEIGHTS_AT_ONCE, Binning

_RATIO = 4  # The rounding bound needs at least this.
_FEWEST_BINS = 512
_PERMUTATIONS_AT_ONCE = 8192


@dataclass(frozen=True)
class SubsetBinning(Binning):
    """The same subgroup as a `Binning`'s: each draw gives the smaller sample a uniform subset of the bins."""

    def weights(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]:
        usual, rare = self._weights()
        for block in self._chosen(permutations, secret):
            for start, stop in spans(len(block), WEIGHTS_AT_ONCE):
                yield _marked(usual, block[start:stop], rare)

    def forms(self, matrices: np.ndarray, permutations: int, secret: Secret) -> np.ndarray:
        (usual, rare), blocks = self._weights(), self._chosen(permutations, secret)
        return np.hstack([[subset_forms(one, usual, rare, block) for one in matrices] for block in blocks])

    def _bins(self) -> np.ndarray:
        """The groups that can move, those of the larger sample first."""
        of_x, of_y = np.arange(self.bins_x), self.bins_x + 1 + np.arange(self.bins_y)
        return np.concatenate([of_x, of_y] if self.bins_x > self.bins_y else [of_y, of_x])

    def _weights(self) -> tuple[np.ndarray, float]:
        """Each group's if all the bins were the larger sample's, and that of a bin of the smaller."""
        of_x, of_y = 1 / self.n, -1 / self.m
        common, rare = (of_x, of_y) if self.bins_x > self.bins_y else (of_y, of_x)
        usual = np.full(self.groups, common)
        usual[[self.bins_x, -1]] = of_x, of_y
        return usual, rare

    def _chosen(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]:
        """Blocks of rows, B + 1 in all, of the smaller sample's bins. The first row is the observed one."""
        bins, few, shuffler = self._bins(), min(self.bins_x, self.bins_y), Shuffler(secret.stream("bins"))
        for start, stop in spans(permutations + 1, _PERMUTATIONS_AT_ONCE):
            chosen = shuffler.subsets(bins, few, stop - start)
            if start == 0:
                chosen[0] = bins[-few:]
            yield chosen


@dataclass(frozen=True)
class UnequalBinning(SubsetBinning):
    @classmethod
    def if_suited(cls, binning: Binning) -> Binning:
        few, many = sorted((binning.bins_x, binning.bins_y))
        return cls(**vars(binning)) if few > 0 and many >= max(_RATIO * few, _FEWEST_BINS) else binning

    def squared_norms(
        self, sums: np.ndarray, permutations: int, secret: Secret, pool: Executor
    ) -> np.ndarray:
        """Those of `weights @ sums`, with shape (B + 1,).

        Every bin is first given to the larger sample, and the chosen ones are then moved. The first sum has
        absolute weights of at most 2 + 1/4, of which 1 + 1/4 go through a chain of G additions, for G groups.
        The second has at most 1 + 1/4, and a chain of G/5. That is 1.5 G roundoffs and under 20 more, which
        is within the 2.1 G that the whole product is allowed.
        """
        usual, rare = self._weights()
        common, still = usual[self._bins()[0]], [self.bins_x, self.groups - 1]
        moves = ~np.isin(np.arange(self.groups), still)
        start = common * sums.sum(axis=0, where=moves[:, None]) + usual[still] @ sums[still]
        parts = [slice(*span) for span in spans(sums.shape[1], COLUMNS)]

        def of_block(chosen: np.ndarray) -> np.ndarray:
            def of_part(part: slice) -> np.ndarray:
                return subset_squares(sums[:, part], start[part], rare - common, chosen)

            return np.sum(list(pool.map(of_part, parts)), axis=0)

        return np.concatenate(list(map(of_block, self._chosen(permutations, secret))))


@compiled
def _marked(usual: np.ndarray, chosen: np.ndarray, value: float) -> np.ndarray:
    """A copy of `usual` for each row of `chosen`, with `value` at those places."""
    out = np.empty((len(chosen), len(usual)))
    for row in range(len(chosen)):
        for place in range(len(usual)):
            out[row, place] = usual[place]
        for at in range(chosen.shape[1]):
            out[row, chosen[row, at]] = value
    return out
