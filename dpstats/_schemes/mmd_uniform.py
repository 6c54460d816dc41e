"""Exact MMD under uniform permutations: each Gram tile meets all the weight vectors."""

from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.compiled import hot, inlined
from dpstats._backends.cpu.lanes import aligned_zeros, load, padded, store, total, zeros
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.scheme import Design, Kernels, Scheme, Secrets, root, triangle, triangle_pair
from dpstats._schemes.uniform import BATCH, WORD, Labels

_BATCHES_AT_ONCE = 64

# Room for the sums of 8 rows and of 4, and a byte's weights.
_Tables = tuple[np.ndarray, np.ndarray, np.ndarray]


class UniformMMD(Scheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.tile = min(design.tile(design.n + design.m, 8 * design.bandwidths + design.distance_bytes), 768)
        self.tile -= self.tile % WORD if self.tile > WORD else 0

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.labels = Labels.stage(workspace, x.count, y.count, self.design.permutations, secrets.deal)
        self.deal(paired=False)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        squares = self.workspace.total(_Forms(Stacked(self.x, self.y), kernels[0], self.labels, self.tile))
        return root(squares["T²"][:, : self.design.permutations + 1])

    def rounding(self, kernels: Kernels) -> Rounding:
        tasks = triangle(-(-(self.design.n + self.design.m) // self.tile))
        additions = (self.tile + 2 * WORD) ** 2 // (8 * WORD) + 3 * kernels[0].encoding.slots + tasks + 32
        return Rounding(squared=4 * (kernels[0].entry_error + additions * ROUNDOFF))


@dataclass(frozen=True, repr=False)
class _Forms(Work):
    label = "tiles"
    resumable = True
    rows: Rows
    kernel: Kernel
    labels: Labels
    tile: int

    def __len__(self) -> int:
        return triangle(-(-self.rows.count // self.tile))

    def run(self, index: int) -> Sums:
        down, across = (
            (b * self.tile, min((b + 1) * self.tile, self.rows.count)) for b in triangle_pair(index)
        )
        left = self.kernel.read(self.rows, *down)
        tiles = self.kernel.tile(left, left if down == across else self.kernel.read(self.rows, *across))
        # Zeros bring the tile into line with the words of the labels.
        edges = [(start % WORD, -stop % WORD) for start, stop in (down, across)]
        tiles = np.pad(tiles, [(0, 0), *edges]) if np.any(edges) else np.ascontiguousarray(tiles)
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
        of_byte = padded(np.where(bits, 1 / self.labels.n, -1 / self.labels.m), 8)
        tables = aligned_zeros((8, 256, 8)), aligned_zeros((2, 16, 8)), of_byte
        forms = np.zeros((len(tiles), len(self.labels) * BATCH))
        for some in spans(len(self.labels), _BATCHES_AT_ONCE):
            words = self.labels.words(*down, *some), self.labels.words(*across, *some)
            for tile, out in zip(tiles, forms, strict=True):
                _add_forms(tile, *words, tables, down == across, out[some[0] * BATCH : some[1] * BATCH])
        return {"T²": forms}


@hot
def _add_forms(
    tile: np.ndarray, down: np.ndarray, across: np.ndarray, tables: _Tables, same: bool, out: np.ndarray
) -> None:
    """Add wᵀKw for each permutation, counting the tile's mirror image too.

    A weight takes only two values, so eight rows have 256 weighted sums. With those tabulated, a look-up
    replaces eight multiplications (the method of the Four Russians).
    """
    width = tile.shape[1]
    table, nibbles, of_byte = tables
    for word in range(len(down)):
        for column in range(word * WORD if same else 0, width, 8):
            copies = 1.0 if same and column // WORD == word else 2.0
            for byte in range(8):
                corner = (word * WORD + 8 * byte) * width + column
                for entry in range(32):
                    sums = zeros(8)
                    for bit in range(4):
                        row = load(tile, corner + (entry // 16 * 4 + bit) * width, 8)
                        sums = row * of_byte[entry % 16, bit] + sums
                    store(nibbles, entry * 8, sums * copies)
                for high in range(16):
                    upper = load(nibbles, (16 + high) * 8, 8)
                    for low in range(16):
                        store(table, (byte * 256 + high * 16 + low) * 8, load(nibbles, low * 8, 8) + upper)
            rows, columns, shift = down[word], across[column // WORD], np.uint64(column % WORD)
            for p in range(len(out)):
                sums = load(table, _byte(rows[p], np.uint64(0)) * 8, 8)
                for byte in range(1, 8):
                    sums = sums + load(table, (byte * 256 + _byte(rows[p], np.uint64(8 * byte))) * 8, 8)
                out[p] += total(sums * load(of_byte, _byte(columns[p], shift) * 8, 8))


@inlined
def _byte(word: np.uint64, shift: np.uint64) -> np.int64:
    return np.int64((word >> shift) & np.uint64(255))
