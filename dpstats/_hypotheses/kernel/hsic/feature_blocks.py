"""Which features of x meet which of y in HSIC: each copy of one side's map meets the same copy of the
other's.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dpstats._execution.rows import spans
from dpstats._hypotheses.kernel.scheme import Kernels
from dpstats._kernels.features import FeatureMap, Layout
from dpstats._privacy.secret import Secret


@dataclass(frozen=True, repr=False)
class FeatureBlock:
    """Some frequencies of each side, as a recipe: for wide rows the frequencies themselves are large."""

    kernels: Kernels
    bandwidth: int
    layouts: tuple[Layout, ...]
    frequencies: tuple[tuple[int, int], ...]
    secret: Secret

    def draw(self, side: int) -> FeatureMap:
        whole = self.layouts[side].draw(self.kernels[side], self.bandwidth, self.secret, side)
        return whole.part(*self.frequencies[side])


def feature_blocks(
    kernels: Kernels, bandwidth: int, layouts: tuple[Layout, ...], steps: Sequence[int], secret: Secret
) -> Iterator[FeatureBlock]:
    """They cover every product once, with at most `steps` frequencies a side."""
    for copy in range(layouts[0].copies):
        parts = (
            spans((copy + 1) * one.size // 2, step, copy * one.size // 2)
            for one, step in zip(layouts, steps, strict=True)
        )
        for frequencies in itertools.product(*parts):
            yield FeatureBlock(kernels, bandwidth, layouts, frequencies, secret)


def products(layouts: tuple[Layout, ...]) -> int:
    """The entries of the cross-covariance."""
    return layouts[0].total * layouts[1].size
