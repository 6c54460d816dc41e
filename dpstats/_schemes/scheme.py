"""What every scheme is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dpstats._data.deal import Order, deal
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Rounding

Kernels = tuple[Kernel, ...]  # One for MMD; for HSIC one a side, with grids of one length.


@dataclass(frozen=True)
class Design:
    """The public sizes of a job."""

    n: int  # Records in x.
    m: int
    permutations: int
    resources: Resources
    record_bytes: int  # Of a record once it is encoded; for HSIC, of both its sides.
    distance_bytes: int = 0  # For each pair of records in a tile, where wide rows need a distance matrix.
    bandwidths: int = 1
    fewest_bins: int = 128
    features: tuple[int, ...] = ()  # For each side.

    @property
    def rows_at_once(self) -> int:
        """Encoded records that fit in one block."""
        return max(1, self.resources.block_bytes // self.record_bytes)

    def tile(self, rows: int, cell_bytes: int = 0) -> int:
        """The side of square tiles over `rows` records: within memory, and enough of them for every slot."""
        side = min(self.rows_at_once, self.resources.tile_rows)
        if cell_bytes:
            side = min(side, max(1, math.isqrt(self.resources.block_bytes // cell_bytes)))
        for_all_slots = -(-rows // math.ceil(math.sqrt(8 * self.resources.slots)))
        side = min(side, max(for_all_slots, 256))
        return -(-rows // -(-rows // side))


@dataclass(frozen=True)
class Secrets:
    deal: Secret  # Also the permutations.
    features: Secret  # The same, unless `feature_seed` fixes it.

    def order(self, side: str, count: int) -> Order:
        return Order(count, self.deal, f"deal {side}")


class Scheme(ABC):
    def __init__(self, design: Design) -> None:
        self.design = design

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        """Do once what all the kernels need. This base keeps the rows as they are stored."""
        self.workspace, self.x, self.y, self.secrets = workspace, x, y, secrets

    def deal(self, paired: bool) -> None:
        """Put the rows in their secret order; paired rows stay together."""
        self.x = deal(self.workspace, self.x, self.secrets.order("x", self.x.count))
        self.y = deal(self.workspace, self.y, self.secrets.order("x" if paired else "y", self.y.count))

    @abstractmethod
    def statistics(self, kernels: Kernels) -> np.ndarray:
        """Shape (bandwidths, B + 1), observed first. Every call uses the same permutations."""

    @abstractmethod
    def rounding(self, kernels: Kernels) -> Rounding:
        """Bounds on the error of `statistics`, from public values alone."""


def triangle(side: int) -> int:
    """The number of pairs i ≤ j below `side`."""
    return side * (side + 1) // 2


def triangle_pair(index: int) -> tuple[int, int]:
    """The pairs i ≤ j, numbered (0, 0), (0, 1), (1, 1), (0, 2), …"""
    j = (math.isqrt(8 * index + 1) - 1) // 2
    return index - triangle(j), j


def root(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares, 0))
