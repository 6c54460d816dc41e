"""Seconds and bytes for the pieces that the schemes' costs are made of."""

from dpstats._execution.engine import Resources
from dpstats._execution.rows import Rows
from dpstats._kernels.kernel import Kernel
from dpstats._statistics.cost import (
    DIFFERENCE,
    DRAW,
    ENCODE,
    EXP,
    PRODUCT,
    SCRATCH_BYTE,
    WAVE,
    Cost,
    stored_bytes,
)


def pair_seconds(kernel: Kernel) -> float:
    """Seconds for the kernel between two records, at every bandwidth."""
    coordinate = PRODUCT if kernel.wide and kernel.family.power == 2 else DIFFERENCE
    return kernel.encoding.slots**2 * (len(kernel) * EXP + kernel.encoding.columns * coordinate)


def encoding_seconds(kernels: tuple[Kernel, ...]) -> float:
    return sum(kernel.encoding.record_bytes for kernel in kernels) / 8 * ENCODE


def feature_seconds(kernel: Kernel, size: int, rows: int, maps: int) -> float:
    """Seconds for `size` features of `rows` records, by tasks that draw `maps` maps between them."""
    encoding = kernel.encoding
    each = encoding.slots * size / 2 * (WAVE + encoding.columns * DIFFERENCE) + encoding_seconds((kernel,))
    return rows * each + maps * 3 * encoding.dimension * size / 2 * DRAW


def copy_cost(rows: Rows, resources: Resources) -> Cost:
    """Every row once into scratch, a block at a time."""
    size = stored_bytes(rows)
    blocks, held = -(-size // resources.block_bytes), 2 * min(size, resources.block_bytes)
    return Cost(blocks, min(blocks, 1), 2 * size * SCRATCH_BYTE, size, 0, size, held)


def map_bytes(kernel: Kernel, size: int) -> int:
    return 8 * kernel.encoding.dimension * size
