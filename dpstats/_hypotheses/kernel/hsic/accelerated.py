"""The sums of `Shifts` on an accelerator, which wants few and large tasks: many cycles by many cycles."""

from dataclasses import dataclass

import numpy as np

from dpstats._backends.backend import Accelerator, Block
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work, add_up
from dpstats._hypotheses.kernel.scheme import Kernels, Sizes, triangle, triangle_pair
from dpstats._statistics.subgroups import Cycles

_LONGER = 4  # Than the CPU's tiles. The rounding bound grows with it.


@dataclass(frozen=True)
class Blocks:
    """Whole cycles, and then the leftover pairs, which are cycles of one."""

    cycles: Cycles
    rows: int  # The most in a block.

    @classmethod
    def of(cls, sizes: Sizes, cycles: Cycles) -> "Blocks":
        wanted = sizes.long_tile(sizes.n, _LONGER)
        return cls(cycles, max(1, wanted // cycles.length) * cycles.length)

    @property
    def spans(self) -> list[tuple[int, int]]:
        moving = self.cycles.moving
        return [*spans(moving, self.rows), *spans(self.cycles.n, self.rows, moving)]

    @property
    def tasks(self) -> int:
        return triangle(len(self.spans))

    def additions(self, backend: Accelerator) -> int:
        """The longest chain in the tasks and the engine. A product of two row sums has the errors of both."""
        of_rows = backend.group_additions(self.rows) + len(self.spans)
        of_spectra = backend.spectrum_additions(self.rows) + self.rows // self.cycles.length + self.tasks
        return 2 * of_rows + of_spectra


@dataclass(frozen=True, repr=False)
class BlockSpectra(Work):
    label = "tiles"
    resumable = True
    sides: tuple[Rows, Rows]
    kernels: Kernels
    blocks: Blocks
    backend: Accelerator

    def __len__(self) -> int:
        return self.blocks.tasks

    def run(self, index: int) -> Sums:
        down, across = (self.blocks.spans[number] for number in triangle_pair(index))
        left = self._read(*down)
        right = left if down == across else self._read(*across)
        spectrum = self.backend.spectrum([kernel.profile for kernel in self.kernels], left, right)
        moves = down[0] < self.blocks.cycles.moving
        half: Sums = {"spectrum": spectrum} if moves else {"products": spectrum[:, 0].real}
        parts = [half, {("rows", *down): self._row_sums(left, right)}]
        if down != across:  # The mirror image.
            parts += [half, {("rows", *across): self._row_sums(right, left)}]
        return add_up(parts)

    def _read(self, start: int, stop: int) -> Block:
        sides = (
            kernel.read(rows, start, stop) for kernel, rows in zip(self.kernels, self.sides, strict=True)
        )
        return Block(tuple(sides), self.blocks.cycles.length if start < self.blocks.cycles.moving else 1)

    def _row_sums(self, down: Block, across: Block) -> np.ndarray:
        sides = zip(self.kernels, down.sides, across.sides, strict=True)
        return np.array([k.group_sums(a, b, a.owners, np.zeros_like(b.owners))[:, :, 0] for k, a, b in sides])
