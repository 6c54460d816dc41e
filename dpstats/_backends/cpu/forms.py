"""Quadratic forms of a Gram tile in many weight vectors, each given as one bit a record."""

import numpy as np

from dpstats._backends.cpu.arrays import aligned_zeros, padded
from dpstats._backends.cpu.compiled import hot, inlined
from dpstats._backends.cpu.lanes import load, store, total, zeros

WORD = 64  # Records whose bits share a number.

# Room for the sums of 8 rows and of 4, and a byte's weights.
Tables = tuple[np.ndarray, np.ndarray, np.ndarray]


def form_tables(n: int, m: int) -> Tables:
    """A set bit weighs 1/n, and a clear one -1/m."""
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    return aligned_zeros((8, 256, 8)), aligned_zeros((2, 16, 8)), padded(np.where(bits, 1 / n, -1 / m), 8)


@hot
def add_forms(
    tile: np.ndarray, down: np.ndarray, across: np.ndarray, tables: Tables, same: bool, out: np.ndarray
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
