"""MMD of random features: the norm of a weighted sum of them, in one pass over the rows."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from typing import Self

import numpy as np

from dpstats._data.records.deal import Placement
from dpstats._execution.rows import Rows, spans
from dpstats._execution.threads import usable_cores
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.costs import feature_seconds, map_bytes
from dpstats._hypotheses.kernel.mmd.low_rank import MOST_DIRECTIONS, basis_error, in_few_directions
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Sizes, root
from dpstats._kernels.features import Layout
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import DRAW, INPUT_BYTE, PRODUCT, SCRATCH_BYTE, Cost
from dpstats._statistics.subgroups import Binned
from dpstats._statistics.unequal import UnequalBinning

_ROWS_IN_ONE_SUM = 2**14
_FEATURES_AT_ONCE = 512
_SUMS_AT_ONCE = 16  # Once reduced, their products with a block of permutations stay in the cache.
_MOST_ROWS_FOR_PRODUCTS = 2**16  # A sample. Their rounding then adds under 0.1% to Δ.
_MANY_PERMUTATIONS = 2000  # Beyond these, a column's sums are worth reducing to a few directions.


class FeatureBins(Scheme):
    """Rows are read as they are stored: the deal only has to say which bin each one falls in."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        binning = sizes.binning
        self.binning: Binned = binning if sizes.flips else UnequalBinning.if_suited(binning)
        # Each task returns sums for every bin, which takes as long as a few rows for each.
        enough = min(32 * binning.groups, -(-max(sizes.n, sizes.m) // sizes.resources.slots))
        share = max(-(-(sizes.n + sizes.m) // (4 * sizes.resources.slots)), enough, 4096)
        self.step = min(sizes.rows_at_once, share, sizes.resources.tile_rows**2)

    def order(self, side: str, count: int) -> Placement:
        return self.secrets.order(side, count)

    @property
    def parts(self) -> list[tuple[int, int]]:
        """The frequencies of each pass over the rows. Their sums fit in a block."""
        count, each = self.sizes.features[0] // 2, 16 * self.sizes.bandwidths * self.binning.groups
        most = max(_FEATURES_AT_ONCE // 2, self.sizes.resources.block_bytes // each)
        return list(spans(count, -(-count // -(-count // most))))

    def feature_sums(self, kernel: Kernel) -> Iterator[np.ndarray]:
        """For each of the `parts`, shape (bandwidths, bins, features)."""
        sizes, sides = self.sizes, []
        for name, rows, first in (("x", self.x, 0), ("y", self.y, sizes.n)):
            step = self.step - self.step % rows.grain or self.step  # At least half of `self.step`.
            sides.append(_BinnedSample(rows, self.order(name, rows.count), first, step))
        for part in self.parts:
            work = _FeatureSums(
                sides[0], sides[1], kernel, self.binning, sizes.layouts[0], part, self.secrets.features
            )
            yield self.workspace.total(work)["sums"]

    def bin_sums(self, kernel: Kernel) -> np.ndarray:
        """For each bandwidth, the inner products of the bins' sums. They stand for the kernel's sums."""
        products = np.zeros((len(kernel), self.binning.groups, self.binning.groups))
        for sums in self.feature_sums(kernel):
            for total, of_one in zip(products, sums, strict=True):
                for low, high in spans(of_one.shape[1], _FEATURES_AT_ONCE):
                    total += of_one[:, low:high] @ of_one[:, low:high].T
        return products

    def _takes_products(self, kernel: Kernel) -> bool:
        """Whether the permutations meet `bin_sums`, which is quicker where features outnumber bins."""
        sizes, bins = self.sizes, self.binning.groups
        if isinstance(self.binning, UnequalBinning) or self._left_out(kernel):
            return False
        quicker = bins * (sizes.features[0] / 2 + sizes.permutations) < sizes.features[0] * sizes.permutations
        # Then all the strata together add no more to Δ than one sample of the most rows does.
        few = min(sizes.n, sizes.m) ** 3 <= _MOST_ROWS_FOR_PRODUCTS**3 * sizes.weight
        return sizes.flips or (quicker and few)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        return self.statistics_of_each([(self, kernels)])

    def statistics_of_each(self, columns: Sequence[tuple[Self, Kernels]]) -> np.ndarray:
        """Many columns' sums meet each block of permutations at once."""
        sizes = self.sizes
        if self._takes_products(columns[0][1][0]):
            at_once = max(1, sizes.resources.block_bytes // (16 * sizes.bandwidths * self.binning.groups**2))
            products = (
                np.concatenate([scheme.bin_sums(kernel) for scheme, (kernel,) in columns[low:high]])
                for low, high in spans(len(columns), at_once)
            )
            forms = [self.binning.forms(some, sizes.permutations, self.secrets.deal) for some in products]
            return root(np.vstack(forms))
        held: list[tuple[int, np.ndarray]] = []
        squares = np.zeros((len(columns) * sizes.bandwidths, sizes.permutations + 1))
        for column, (scheme, (kernel,)) in enumerate(columns):
            for part in scheme.feature_sums(kernel):
                if held and sum(sums.nbytes for _, sums in held) + part.nbytes > sizes.resources.block_bytes:
                    self._add_squares(held, squares)
                    held = []
                held += enumerate((self._reduced(kernel, one) for one in part), column * sizes.bandwidths)
        self._add_squares(held, squares)
        return np.sqrt(squares)

    def _add_squares(self, held: Sequence[tuple[int, np.ndarray]], squares: np.ndarray) -> None:
        """Add to the given rows of `squares` the squared norms of those sums under every permutation."""
        slots = min(self.sizes.resources.slots, usable_cores())
        if isinstance(binning := self.binning, UnequalBinning):
            with ThreadPoolExecutor(slots) as pool:
                for row, sums in held:
                    squares[row] += binning.squared_norms(
                        sums, self.sizes.permutations, self.secrets.deal, pool
                    )
            return
        batches = [held[low:high] for low, high in spans(len(held), _SUMS_AT_ONCE)]
        joined = [np.hstack([sums for _, sums in batch]) for batch in batches]
        edges = [np.cumsum([0, *(sums.shape[1] for _, sums in batch[:-1])]) for batch in batches]
        rows, start = [row for row, _ in held], 0
        with ThreadPoolExecutor(slots) as pool:
            each = pool.map if len(batches) > 1 else map
            for weights in self.binning.weights(self.sizes.permutations, self.secrets.deal):
                norms = np.hstack(list(each(_squared_norms, repeat(weights), joined, edges)))
                np.add.at(squares[:, start : start + len(weights)], rows, norms.T)
                start += len(weights)

    def _left_out(self, kernel: Kernel) -> float:
        """How much of T² a reduction may drop, or 0 if there is none. It adds 0.02% to Δ."""
        many = self.sizes.permutations > _MANY_PERMUTATIONS and not self.sizes.flips
        worthwhile = many and self.binning.groups > 2 * MOST_DIRECTIONS
        smaller = max(min(self.sizes.n, self.sizes.m), 1)
        return 4e-6 * smaller**-1.5 if worthwhile and kernel.encoding.columns == 1 else 0.0

    def _reduced(self, kernel: Kernel, sums: np.ndarray) -> np.ndarray:
        share = self._left_out(kernel) * sums.shape[1] / self.sizes.features[0]
        # No bin's weight exceeds 1/min(n, m).
        residual = min(self.sizes.n, self.sizes.m) * math.sqrt(share / self.binning.groups)
        return in_few_directions(sums, residual) if share else sums

    def rounding(self, kernels: Kernels) -> Rounding:
        # The errors of the bins' sums stay linear, and their absolute weights add up to 2.
        sizes, slots, left_out = self.sizes, kernels[0].encoding.slots, self._left_out(kernels[0])
        in_one = min(_ROWS_IN_ONE_SUM, self.binning.largest_group) * slots
        partial = self.step // _ROWS_IN_ONE_SUM + 2 * max(sizes.n, sizes.m) // self.step
        linear = 2.1 * (in_one + partial + self.binning.groups + sizes.features[0] + 32) * ROUNDOFF
        if self._takes_products(kernels[0]):
            (count,) = sizes.features
            chain = min(count, _FEATURES_AT_ONCE) + count // _FEATURES_AT_ONCE + len(self.parts) + 32
            return Rounding(1.025 * (4 * chain + self.binning.form_roundoffs) * ROUNDOFF, linear)
        return Rounding(left_out, linear + (2.1 * basis_error(sizes.features[0]) if left_out else 0))

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, parts, bins = self.sizes, self.parts, self.binning.groups
        size, rows = 2 * parts[0][1], sizes.n + sizes.m
        tasks = -(-sizes.n // self.step) - (-sizes.m // self.step)
        sums = 8 * sizes.bandwidths * bins * size
        block = min(self.step, max(sizes.n, sizes.m))
        products = bins * sizes.permutations * (MOST_DIRECTIONS if self._left_out(kernels[0]) else size)
        if isinstance(binning := self.binning, UnequalBinning):  # An addition takes as long as two products.
            products = 2 * products * min(binning.bins_x, binning.bins_y) // bins
        forms = Cost()
        if self._takes_products(kernels[0]):
            products, forms = (
                bins**2 * size // 2,
                self.binning.form_cost(sizes.permutations, sizes.bandwidths),
            )
        seconds = feature_seconds(kernels[0], size, rows, tasks) + products * PRODUCT
        return forms + Cost(
            tasks=tasks,
            stages=1,
            core_seconds=sizes.bandwidths * seconds + 3 * rows * DRAW + tasks * sums * SCRATCH_BYTE,
            bytes_read=rows * row_bytes,
            task_bytes=block * (2 * row_bytes + 40) + 3 * sums + map_bytes(kernels[0], sizes.features[0]),
            driver_bytes=3 * sums,
        ).times(len(parts))

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        return Cost(core_seconds=bytes_read * INPUT_BYTE)


def _squared_norms(weights: np.ndarray, sums: np.ndarray, edges: np.ndarray) -> np.ndarray:
    products = weights @ sums
    return np.add.reduceat(np.square(products, out=products), edges, axis=1)


@dataclass(frozen=True, repr=False)
class _BinnedSample:
    rows: Rows
    order: Placement
    first: int  # Its first position in the pooled sample.
    step: int

    @property
    def blocks(self) -> int:
        return -(-self.rows.count // self.step)


@dataclass(frozen=True, repr=False)
class _FeatureSums(Work):
    label = "features"
    resumable = True
    x: _BinnedSample
    y: _BinnedSample
    kernel: Kernel
    binning: Binned
    layout: Layout
    frequencies: tuple[int, int]
    secret: Secret

    def __len__(self) -> int:
        return self.x.blocks + self.y.blocks

    def run(self, index: int) -> Sums:
        side, block = (self.x, index) if index < self.x.blocks else (self.y, index - self.x.blocks)
        start, stop = block * side.step, min((block + 1) * side.step, side.rows.count)
        groups = self.binning.group(side.first + side.order.positions(start, stop))
        # Sorted a stretch at a time: long enough for runs of one group, and short enough to stay in cache.
        stretches = spans(len(groups), _ROWS_IN_ONE_SUM * -(-self.binning.groups // 512))
        by_group = np.hstack(
            [low + groups[low:high].astype(np.uint16).argsort(kind="stable") for low, high in stretches]
        )
        records, groups = np.ascontiguousarray(side.rows.read(start, stop)), groups[by_group]
        sums = np.zeros((len(self.kernel), self.binning.groups, 2 * len(range(*self.frequencies))))
        for bandwidth, total in enumerate(sums):
            features = self.layout.draw(self.kernel, bandwidth, self.secret, 0).part(*self.frequencies)
            for low, high in spans(len(records), _ROWS_IN_ONE_SUM):
                points = self.kernel.encoding.points(records.take(by_group[low:high], axis=0))
                reached = total[groups[low] : groups[high - 1] + 1]
                partial = np.zeros_like(reached)
                features.add(points, groups[low:high][points.owners] - groups[low], partial)
                reached += partial
            total /= features.norm
        return {"sums": sums}
