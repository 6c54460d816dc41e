"""The MMD of paired samples. Pairs are dealt into bins, and the two halves of a whole bin change places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._data.records.deal import Order
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._hypotheses.kernel.mmd.bins import Bins
from dpstats._hypotheses.kernel.mmd.features import FeatureBins
from dpstats._hypotheses.kernel.mmd.statistic import MMD
from dpstats._hypotheses.kernel.scheme import Scheme, Schemes, Sizes
from dpstats._privacy.secret import Secret
from dpstats._statistics.options import PermutationOptions
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.subgroups import WEIGHTS_AT_ONCE, Binned

_MATCHED = "people who are in only one of the samples are left out, and which those are is public."
_BY_POSITION = "row i of x and row i of y are one person. If their order may differ, match them with unit."


@dataclass(frozen=True)
class PairedBinning(Binned):
    """Dealt x, then y in the same order, each cut into the same `bins` of nearly one size."""

    n: int
    bins: int

    @classmethod
    def of(cls, sizes: Sizes) -> "PairedBinning":
        return cls(sizes.n, min(sizes.n, sizes.fewest_bins))

    @property
    def groups(self) -> int:
        return 2 * self.bins

    @property
    def largest_group(self) -> int:
        return -(-self.n // self.bins)

    def group(self, positions: np.ndarray) -> np.ndarray:
        return positions * self.bins // self.n

    def weights(self, permutations: int, secret: Secret) -> Iterator[np.ndarray]:
        random = secret.stream("swaps")
        for start, stop in spans(permutations + 1, WEIGHTS_AT_ONCE):
            signs = 1 - 2 * random.integers(2, size=(stop - start, self.bins))
            if start == 0:
                signs[0] = 1
            yield np.hstack([signs, -signs]) / self.n


class _Bins(Bins):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.binning = PairedBinning.of(sizes)

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        Scheme.stage(self, workspace, x, y, secrets)
        self.deal(paired=True)


class _FeatureBins(FeatureBins):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.binning = PairedBinning.of(sizes)

    def order(self, side: str, count: int) -> Order:
        return self.secrets.order("x", count)


_SCHEMES: Schemes = {("exact", "subgroup"): _Bins, ("features", "subgroup"): _FeatureBins}


class PairedMMD(MMD):
    schemes = _SCHEMES

    @classmethod
    def of(cls, pair: Pair, options: PermutationOptions) -> Self:
        statistic = super().of(pair, options)
        most = min(statistic.n, statistic.m)  # Until people have been matched.
        return replace(statistic, n=most, m=most)

    @property
    def records(self) -> int:
        return 2 * self.n

    @property
    def squared_move(self) -> float:
        """A person's two records are often alike, which leaves little sampling error. So noise decides."""
        return 100 * super().squared_move

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The power is for two unrelated values a person. It is higher the more alike they are.",
            *super().notes,
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (_BY_POSITION if self.options.unit is None else _MATCHED,)
