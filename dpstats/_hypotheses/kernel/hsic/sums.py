"""The parts of HSIC that no permutation moves: row sums of K and L, and Σ K∘L, over a run of pairs."""

from dataclasses import dataclass

import numpy as np

from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work, add_up
from dpstats._hypotheses.kernel.scheme import Kernels, triangle, triangle_pair


def row_sums(sums: Sums, bandwidths: int, n: int) -> np.ndarray:
    """Shape (2, bandwidths, n), from the pieces that tasks return under ("rows", start, stop)."""
    rows = np.zeros((2, bandwidths, n))
    for key, piece in sums.items():
        if isinstance(key, tuple) and key[0] == "rows":
            rows[:, :, key[1] : key[2]] += piece
    return rows


@dataclass(frozen=True, repr=False)
class FixedPairs(Work):
    """Tiles among the pairs from `first` on."""

    label = "tiles"
    resumable = True
    sides: tuple[Rows, Rows]
    kernels: Kernels
    first: int
    tile: int

    def __len__(self) -> int:
        return triangle(self.blocks)

    @property
    def blocks(self) -> int:
        return -(-(self.sides[0].count - self.first) // self.tile)

    def block(self, number: int) -> tuple[int, int]:
        start = self.first + number * self.tile
        return start, min(start + self.tile, self.sides[0].count)

    def tiles(self, down: tuple[int, int], across: tuple[int, int]) -> list[np.ndarray]:
        pairs = zip(self.kernels, self.sides, strict=True)
        return [kernel.tile(kernel.read(rows, *down), kernel.read(rows, *across)) for kernel, rows in pairs]

    def run(self, index: int) -> Sums:
        down, across = map(self.block, triangle_pair(index))
        tiles = self.tiles(down, across)
        products = np.vecdot(*tiles).sum(axis=1)
        half: Sums = {"products": products, ("rows", *down): np.array([t.sum(axis=2) for t in tiles])}
        if down == across:
            return half
        return add_up(
            [half, {"products": products, ("rows", *across): np.array([t.sum(axis=1) for t in tiles])}]
        )
