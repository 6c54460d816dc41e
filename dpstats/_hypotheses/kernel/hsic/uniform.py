"""Exact HSIC under uniform permutations: a strip of the centred K against a strip of L."""

from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.arrays import aligned_zeros
from dpstats._backends.cpu.compiled import read_only
from dpstats._backends.cpu.products import add_products
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Window, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.costs import pair_seconds
from dpstats._hypotheses.kernel.hsic.sums import FixedPairs, row_sums
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Sizes, root, triangle
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import DRAW, GATHER, Cost
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.uniform import BATCH, Orders, batches

_ROWS_OF_K_IN_CACHE = 64


class UniformHSIC(Scheme):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.tile = min(sizes.tile(sizes.n, 32 * sizes.bandwidths), 512)
        in_memory = max(1, min(sizes.resources.block_bytes // (8 * sizes.n), sizes.rows_at_once))
        self.rows_of_l = min(in_memory, sizes.resources.tile_rows)
        self.rows_of_k = min(self.rows_of_l, max(64, -(-sizes.n // (4 * sizes.resources.slots))))

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.orders = Orders.stage(workspace, x.count, self.sizes.permutations, secrets.deal)
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        n, sides = self.sizes.n, (self.x, self.y)
        means = (
            row_sums(self.workspace.total(FixedPairs(sides, kernels, 0, self.tile)), len(kernels[0]), n)[0]
            / n
        )
        at_once = max(1, self.sizes.resources.block_bytes // (8 * n * BATCH)) * BATCH
        squares = []
        for index, of_k in enumerate(means):
            pair = tuple(kernel.single(index) for kernel in kernels)
            work = _Products(
                sides,
                pair,
                of_k,
                Window(self.orders.rows, 0, self.sizes.permutations + 1),
                self.rows_of_k,
                self.rows_of_l,
                self.tile,
                at_once,
            )
            squares.append(self.workspace.total(work)["products"] / n**2)
        return root(np.array(squares))

    def rounding(self, kernels: Kernels) -> Rounding:
        # An entry of the centred K is four terms, each at most 1, and it is at most 2 itself.
        n = self.sizes.n
        tasks = -(-n // self.rows_of_k) * -(-n // self.rows_of_l)
        centring = self.tile + triangle(-(-n // self.tile)) + 64
        roundoffs = 2 * (n + self.rows_of_k + tasks + 8) + 4 * centring
        return Rounding(squared=4 * sum(kernel.entry_error for kernel in kernels) + roundoffs * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, n = self.sizes, self.sizes.n
        count, strips = batches(sizes.permutations) * BATCH, -(-n // self.rows_of_k)
        tasks = strips * -(-n // self.rows_of_l)
        seconds = (
            n**2 * (count / 2 * GATHER + strips * pair_seconds(kernels[1].single(0))) + n * count * 5 * DRAW
        )
        held = 8 * n * (self.rows_of_k + self.rows_of_l) + min(2 * n * count, sizes.resources.block_bytes)
        products = Cost(tasks, 1, seconds, tasks * n * (row_bytes + 2 * count), 0, 0, held, 64 * n)
        sums = self._tile_cost(kernels, n, self.tile, row_bytes, 32 * sizes.bandwidths)
        return sums + products.times(sizes.bandwidths)

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        return super().staging_cost(x, y, bytes_read) + Orders.cost(x.count, self.sizes.permutations)


@dataclass(frozen=True, repr=False)
class _Products(Work):
    label = "permutations"
    resumable = True
    sides: tuple[Rows, Rows]
    kernels: Kernels
    means: np.ndarray  # Of the rows of K.
    orders: Rows
    rows_of_k: int
    rows_of_l: int
    tile: int
    at_once: int

    def __len__(self) -> int:
        return -(-len(self.means) // self.rows_of_k) * -(-len(self.means) // self.rows_of_l)

    def run(self, index: int) -> Sums:
        n = len(self.means)
        of_k, of_l = divmod(len(self) - 1 - index, -(-n // self.rows_of_l))  # The longest rows come first.
        top, first = of_k * self.rows_of_k, of_l * self.rows_of_l
        bottom = min(top + self.rows_of_k, n)
        centred = self._strip(self.kernels[0], self.sides[0], top, bottom, bottom)
        centred[:, :bottom] -= self.means[top:bottom, None]
        centred[:, :bottom] -= self.means[:bottom] - self.means.mean()
        strip = self._strip(self.kernels[1], self.sides[1], first, min(first + self.rows_of_l, n), n)
        products = np.zeros(self.orders.count)
        for start, stop in spans(self.orders.count, self.at_once):
            orders = read_only(self.orders.read(start, stop))
            for low, high in spans(bottom, _ROWS_OF_K_IN_CACHE, top):
                needed = orders[:, low:high].astype(np.int64) - first
                which, row = np.nonzero((needed >= 0) & (needed < len(strip)))
                visit = np.argsort(orders[which, low + row], kind="stable")
                add_products(
                    centred, top, strip, first, orders, which[visit], low + row[visit], products[start:stop]
                )
        return {"products": products}

    def _strip(self, kernel: Kernel, rows: Rows, start: int, stop: int, width: int) -> np.ndarray:
        """Its rows are padded to whole cache lines."""
        left, strip = kernel.read(rows, start, stop), aligned_zeros((stop - start, -(-width // 8) * 8))
        for low, high in spans(width, self.tile):
            strip[:, low:high] = kernel.tile(left, kernel.read(rows, low, high))[0]
        return strip
