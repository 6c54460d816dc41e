"""HSIC of random features under flips, for so few pairs that their Gram matrices are smaller than a spectrum.

The cross-covariance is a sum of (−1)^(g·Aᵀω) φ̂(ω) ψ̂(ω)ᵀ / q, as in `feature_flips`. So its squared norm is a
sum over two such terms, of the inner product of their φ̂ times that of their ψ̂.
"""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.hadamard import hadamard
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.costs import feature_seconds, map_bytes
from dpstats._hypotheses.kernel.hsic.feature_blocks import FeatureBlock, feature_blocks, products
from dpstats._hypotheses.kernel.scheme import DealtPairs, Kernels, Sizes, root
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import GATHER, PRODUCT, Cost
from dpstats._statistics.flips import FlippedPairs
from dpstats._statistics.subgroups import drawn_elements

_MOST_PAIRS = 2048


class FeatureTile(DealtPairs):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.flips = FlippedPairs.of(sizes.n, sizes.permutations)

    @property
    def suits(self) -> bool:
        """Whether the group is as large as the sample, and one task can hold it all."""
        sizes = self.sizes
        return (
            sizes.n <= min(self.flips.order, _MOST_PAIRS) and self._bytes <= 2 * sizes.resources.block_bytes
        )

    @property
    def _bytes(self) -> int:
        n = self.sizes.n
        return n * (self.sizes.record_bytes + 8 * sum(one.size for one in self.sizes.layouts) + 16 * n)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sizes, secret = self.sizes, self.secrets.deal
        steps, squares = (
            [one.size // 2 for one in sizes.layouts],
            np.empty((len(kernels[0]), self.flips.order)),
        )
        for bandwidth, row in enumerate(squares):
            copies = list(feature_blocks(kernels, bandwidth, sizes.layouts, steps, self.secrets.features))
            row[:] = self.workspace.total(_Terms((self.x, self.y), copies, self.flips, secret))["spectrum"]
        hadamard(squares[:, :, None])
        norms = sizes.n * math.sqrt(products(sizes.layouts)) / 2
        return root(squares[:, drawn_elements(self.flips.order, sizes.permutations, secret)]) / norms

    def rounding(self, kernels: Kernels) -> Rounding:
        # The mean and the transforms err linearly. Centred features have a mean square of at most 1, so the
        # absolute terms of T² add up to at most 1. Each row has one term at a frequency for each block.
        n, layouts = self.sizes.n, self.sizes.layouts
        blocks = n // self.flips.block + self.flips.block.bit_length()
        additions = n * blocks + sum(one.size for one in layouts) + layouts[0].copies + 64
        return Rounding(1.1 * additions * ROUNDOFF, 1.1 * (n + 64) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, n, copies = self.sizes, self.sizes.n, self.sizes.layouts[0].copies
        each = [one.size for one in sizes.layouts]
        seconds = sum(feature_seconds(k, size, n, 1) for k, size in zip(kernels, each, strict=True))
        seconds += n**2 * (sum(each) / 2 * PRODUCT + 12 * GATHER)
        held = self._bytes + sum(map(map_bytes, kernels, sizes.features))
        return Cost(copies, 1, copies * seconds, copies * n * row_bytes, 0, 0, held).times(sizes.bandwidths)


@dataclass(frozen=True, repr=False)
class _Terms(Work):
    label = "features"
    resumable = True
    sides: tuple[Rows, Rows]
    copies: list[FeatureBlock]
    flips: FlippedPairs
    secret: Secret

    def __len__(self) -> int:
        return len(self.copies)

    def run(self, index: int) -> Sums:
        flips, copy = self.flips, self.copies[index]
        x, y = (
            copy.draw(side).of(kernel.read(rows, 0, flips.n))
            for side, (rows, kernel) in enumerate(zip(self.sides, copy.kernels, strict=True))
        )
        x -= x.mean(axis=0)
        maps = []
        for batch in range(flips.batches):
            start, stop, size = flips.pairs_of(batch)
            for values in (x[start:stop], y[start:stop]):
                hadamard(values.reshape(-1, size, values.shape[1]))
            x[start:stop] /= size
            maps += [flips.map_of(batch, self.secret)] * ((stop - start) // size)
        terms, frequencies = x @ x.T, np.concatenate(maps)
        terms *= y @ y.T
        places = frequencies[:, None] ^ frequencies
        return {"spectrum": np.bincount(places.ravel(), terms.ravel(), flips.order)}
