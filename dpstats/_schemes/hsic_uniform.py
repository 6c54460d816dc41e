"""Exact HSIC under uniform permutations: a strip of the centred K against a strip of L."""

from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.compiled import hot, read_only
from dpstats._backends.cpu.lanes import aligned_zeros, gather, load, prefetch, total, zeros
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Window, spans
from dpstats._execution.work import Sums, Work
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.hsic_sums import FixedPairs, row_sums
from dpstats._schemes.scheme import Design, Kernels, Scheme, Secrets, root, triangle
from dpstats._schemes.uniform import BATCH, Orders

_ROWS_OF_K_IN_CACHE = 64


class UniformHSIC(Scheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.tile = min(design.tile(design.n, 32 * design.bandwidths), 512)
        in_memory = max(1, min(design.resources.block_bytes // (8 * design.n), design.rows_at_once))
        self.rows_of_l = min(in_memory, design.resources.tile_rows)
        self.rows_of_k = min(self.rows_of_l, max(64, -(-design.n // (4 * design.resources.slots))))

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.orders = Orders.stage(workspace, x.count, self.design.permutations, secrets.deal)
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        n, sides = self.design.n, (self.x, self.y)
        means = (
            row_sums(self.workspace.total(FixedPairs(sides, kernels, 0, self.tile)), len(kernels[0]), n)[0]
            / n
        )
        at_once = max(1, self.design.resources.block_bytes // (8 * n * BATCH)) * BATCH
        squares = []
        for index, of_k in enumerate(means):
            pair = tuple(kernel.single(index) for kernel in kernels)
            work = _Products(
                sides,
                pair,
                of_k,
                Window(self.orders.rows, 0, self.design.permutations + 1),
                self.rows_of_k,
                self.rows_of_l,
                self.tile,
                at_once,
            )
            squares.append(self.workspace.total(work)["products"] / n**2)
        return root(np.array(squares))

    def rounding(self, kernels: Kernels) -> Rounding:
        # An entry of the centred K is four terms, each at most 1, and it is at most 2 itself.
        n = self.design.n
        tasks = -(-n // self.rows_of_k) * -(-n // self.rows_of_l)
        centring = self.tile + triangle(-(-n // self.tile)) + 64
        roundoffs = 2 * (n + self.rows_of_k + tasks + 8) + 4 * centring
        return Rounding(squared=4 * sum(kernel.entry_error for kernel in kernels) + roundoffs * ROUNDOFF)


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
                _add_products(
                    centred, top, strip, first, orders, which[visit], low + row[visit], products[start:stop]
                )
        return {"products": products}

    def _strip(self, kernel: Kernel, rows: Rows, start: int, stop: int, width: int) -> np.ndarray:
        """Its rows are padded to whole cache lines."""
        left, strip = kernel.read(rows, start, stop), aligned_zeros((stop - start, -(-width // 8) * 8))
        for low, high in spans(width, self.tile):
            strip[:, low:high] = kernel.tile(left, kernel.read(rows, low, high))[0]
        return strip


@hot
def _add_products(
    centred: np.ndarray,
    top: int,
    strip: np.ndarray,
    first: int,
    orders: np.ndarray,
    which: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add Σⱼ K[i, j] L[π(i), π(j)] over the lower triangle, visiting all uses of a row of L together."""
    current = fetched = 0
    for visit in range(len(rows)):
        i, order = rows[visit], orders[which[visit]]
        of_k, of_l = centred[i - top], strip[order[i] - first]
        sums, rest = zeros(16), 0.0
        # The processor cannot guess what comes next: the next row of L, by pieces, and the next permutation.
        if order[i] != current:
            current, fetched = order[i], 0
        if fetched < len(of_l):
            for line in range(16):
                prefetch(of_l, len(of_l) + fetched + 8 * line)
            fetched += 128
        ahead = min(visit + 1, len(rows) - 1)
        next_k, next_order = centred[rows[ahead] - top], orders[which[ahead]]
        for line in range(4):
            prefetch(next_k, 8 * line)
        for step in range(i // 16):
            prefetch(next_order, 16 * step)
            sums = load(of_k, 16 * step, 16) * gather(of_l, order, 16 * step, 16) + sums
        for j in range(i - i % 16, i):
            rest += of_k[j] * of_l[order[j]]
        out[which[visit]] += 2 * (total(sums) + rest) + of_k[i] * of_l[order[i]]
