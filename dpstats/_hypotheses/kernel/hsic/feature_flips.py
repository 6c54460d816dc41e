"""HSIC of random features under flips: the norm of their cross-covariance for every element of the group.

In a block of q pairs, Σᵢ φ(xᵢ) ψ(y at i ⊕ Ag)ᵀ is the sum over ω of (−1)^(g·Aᵀω) φ̂(ω) ψ̂(ω)ᵀ / q, where hats
are Walsh-Hadamard transforms. So each block adds one outer product at each of q frequencies of the group.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats._backends.cpu.arrays import aligned_zeros
from dpstats._backends.cpu.features import UNIT, RowWaves
from dpstats._backends.cpu.hadamard import padded_hadamard
from dpstats._backends.cpu.outer import add_outer_products, padded_shape
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work, add_up
from dpstats._hypotheses.kernel.costs import feature_seconds, map_bytes
from dpstats._hypotheses.kernel.hsic.feature_blocks import FeatureBlock, feature_blocks, products
from dpstats._hypotheses.kernel.scheme import DealtPairs, Kernels, Sizes
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.features import FeatureMap
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import HADAMARD, PRODUCT, Cost
from dpstats._statistics.flips import FlippedPairs
from dpstats._statistics.subgroups import drawn_elements

_SHORTEST_TASK, _LONGEST_TASK = 2**14, 2**24  # Rows. Each result is a whole spectrum, so tasks are few.
_SPECTRA_A_SLOT = 3  # So many keep every worker busy to nearly the end.


def feature_parts(features: np.ndarray, order: int, block_bytes: int) -> np.ndarray:
    """Into how many each side's features are cut, so that a spectrum of order × F_x × F_y numbers fits."""
    room = max(block_bytes // (8 * max(order, 256)), 4)
    of_y = np.ceil(features[1] / np.maximum(room // features[0], math.isqrt(room)))
    return np.array([np.ceil(features[0] / (room // np.ceil(features[1] / of_y))), of_y])


class FeatureFlips(DealtPairs):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.flips = FlippedPairs.of(sizes.n, sizes.permutations)
        features = np.array([one.size for one in sizes.layouts])
        parts = feature_parts(features, self.flips.order, sizes.resources.block_bytes)
        self.steps = [int(step) for step in np.ceil(features / 2 / parts)]
        cuts = (-(-one.size // (2 * step)) for one, step in zip(sizes.layouts, self.steps, strict=True))
        self.spectra = sizes.bandwidths * sizes.layouts[0].copies * math.prod(cuts)
        slots = sizes.resources.slots
        self.tasks = min(slots, max(1, sizes.n // _SHORTEST_TASK)) * -(-sizes.n // (slots * _LONGEST_TASK))
        if self.spectra >= _SPECTRA_A_SLOT * slots and sizes.n <= _LONGEST_TASK:
            self.tasks = 1  # For each spectrum, which then never leaves its worker.

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sizes, secret, n = self.sizes, self.secrets.deal, self.sizes.n
        bandwidths = range(len(kernels[0]))
        spectra = [
            _Spectrum((self.x, self.y), block, self.flips, secret, self.tasks, sizes.rows_at_once)
            for bandwidth in bandwidths
            for block in feature_blocks(kernels, bandwidth, sizes.layouts, self.steps, self.secrets.features)
        ]
        if self.tasks == 1:
            found = self.workspace.total(_Spectra(spectra))
        else:
            found = add_up(one.squares(self.workspace.total(one)) for one in spectra)
        squares = np.array([found[bandwidth] for bandwidth in bandwidths])
        norms = n * math.sqrt(products(sizes.layouts)) / 2
        return np.sqrt(squares[:, drawn_elements(self.flips.order, sizes.permutations, secret)]) / norms

    def rounding(self, kernels: Kernels) -> Rounding:
        # By Parseval and Cauchy-Schwarz, the norms of a block's outer products add up to at most its pairs.
        # Their mean errs, and so do the two factors of the centring. The blocks' transforms are slack.
        flips = self.flips
        transforms = 2 * flips.block.bit_length() + flips.order.bit_length()
        additions = flips.batch // flips.block + flips.batches + self.tasks + 32
        return Rounding(linear=3.1 * (transforms + additions + products(self.sizes.layouts)) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, n, flips = self.sizes, self.sizes.n, self.flips
        parts = [2 * step for step in self.steps]
        seconds = sum(feature_seconds(k, size, n, self.tasks) for k, size in zip(kernels, parts, strict=True))
        seconds += n * (sum(parts) * HADAMARD + math.prod(parts) * PRODUCT)
        touched = flips.batches * flips.block / 2 + (2 + self.tasks) * flips.order
        spectrum = 8 * flips.order * math.prod(padded_shape(*parts))
        held = (
            2 * spectrum + 4 * flips.batch * (sum(parts) + 32) + sum(map(map_bytes, kernels, sizes.features))
        )
        if self.tasks >= 4:  # A worker adds up four results at a time.
            held = max(held, 6 * spectrum)
        seconds += touched * math.prod(parts) * HADAMARD
        one = Cost(self.tasks, 1, seconds, n * row_bytes, 0, 0, held, 3 * spectrum)
        whole = one.times(self.spectra)
        return replace(whole, stages=1, driver_bytes=0) if self.tasks == 1 else whole


@dataclass(frozen=True, repr=False)
class _Spectrum(Work):
    label = "features"
    resumable = True
    sides: tuple[Rows, Rows]
    block: FeatureBlock
    flips: FlippedPairs
    secret: Secret
    tasks: int
    rows_at_once: int

    def __len__(self) -> int:
        return self.tasks

    def run(self, index: int) -> Sums:
        flips = self.flips
        x, y = (
            _Transforms(rows, kernel.encoding, self.block.draw(side), flips.batch)
            for side, (rows, kernel) in enumerate(zip(self.sides, self.block.kernels, strict=True))
        )
        spectrum = aligned_zeros((flips.order, *padded_shape(len(x.total), len(y.total))))
        for batch in range(index, flips.batches, self.tasks):
            start, stop, size = flips.pairs_of(batch)
            of_x, of_y = (side.of(start, stop, size, self.rows_at_once) for side in (x, y))
            add_outer_products(of_x, of_y, flips.map_of(batch, self.secret), UNIT**2 / size, spectrum)
        return {"spectrum": spectrum, "x": x.total, "y": y.total}

    def squares(self, sums: Sums) -> Sums:
        """From the sum of its tasks: the squared norm for each element, under its bandwidth's number."""
        spectrum = np.require(sums["spectrum"], requirements=["C", "W"])
        spectrum[0, : len(sums["x"]), : len(sums["y"])] -= np.outer(sums["x"], sums["y"]) / self.flips.n
        spectrum = spectrum.reshape(len(spectrum), -1)
        padded_hadamard(spectrum[None])
        return {self.block.bandwidth: np.vecdot(spectrum, spectrum)}


@dataclass(frozen=True, repr=False)
class _Spectra(Work):
    """Spectra of one task each."""

    label = "features"
    resumable = True
    spectra: Sequence[_Spectrum]

    def __len__(self) -> int:
        return len(self.spectra)

    def run(self, index: int) -> Sums:
        return self.spectra[index].squares(self.spectra[index].run(0))


class _Transforms:
    """One side's features, transformed within blocks, and the `total` of those given out so far.

    The transforms are exact, as whole numbers of `UNIT`: a feature has 22 bits, and a block adds eight.
    The array is reused. Dask's workers hand freed memory straight back, and fresh pages would take longer
    than the arithmetic.
    """

    def __init__(self, rows: Rows, encoding: Encoding, features: FeatureMap, most: int) -> None:
        self._rows, self._encoding, self._features = rows, encoding, features
        self._waves = RowWaves(features.frequencies, features.multipliers, features.reach)
        self._values = self._waves.room(most)
        self.total = np.zeros(features.size)

    def of(self, start: int, stop: int, size: int, at_once: int) -> np.ndarray:
        """Shape (blocks, frequencies, features), for blocks of that size. Valid until the next call."""
        for low, high in spans(stop - start, at_once):
            points = self._encoding.points(self._rows.read(start + low, start + high))
            self._waves.write(self._features.within_periods(points), self._values[low:])
        blocks = self._values[: stop - start].reshape(-1, size, self._values.shape[1])
        padded_hadamard(blocks)
        self.total += UNIT * blocks[:, 0, : len(self.total)].sum(axis=0, dtype=np.int64)
        return blocks
