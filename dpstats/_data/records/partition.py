"""Rows sorted into groups or strata, by columns whose values are treated as public."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.records.deal import Order, arrange, block_rows
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats.errors import DataError

MOST_PARTS = 10_000
Key = tuple[int, ...]  # A level of each column.


@dataclass(frozen=True, eq=False, repr=False)
class Levels:
    """How one column divides the rows. With neither `cuts` nor `listed`, each of its values is a level."""

    position: int
    cuts: np.ndarray | None = None  # Level i is from cut i - 1 up to, but without, cut i. Missing comes last.
    listed: np.ndarray | None = None  # Level i is value i. All other values come last, together.

    def of(self, block: np.ndarray) -> np.ndarray:
        cells = block[:, self.position].astype(np.float64) + 0.0  # Also makes -0.0 equal to 0.0.
        if self.cuts is not None:
            return np.where(np.isnan(cells), len(self.cuts) + 1, np.searchsorted(self.cuts, cells, "right"))
        if self.listed is not None:
            order = np.argsort(self.listed)
            nearest = order[np.searchsorted(self.listed[order], cells).clip(max=len(order) - 1)]
            return np.where(self.listed[nearest] == cells, nearest, len(order))
        return np.where(np.isnan(cells), np.nan, cells).view(np.int64)  # One bit pattern for every NaN.


def _keys(levels: Sequence[Levels], block: np.ndarray) -> tuple[list[Key], np.ndarray]:
    """The distinct keys of a block, and the place of each row's among them."""
    columns, places = [one.of(block) for one in levels], np.zeros(len(block), np.int64)
    for number, column in enumerate(columns):
        values = np.unique(column)
        places = places * len(values) + np.searchsorted(values, column)
        places = np.unique(places, return_inverse=True)[1] if number else places
    examples = np.empty(places.max() + 1, np.int64)
    examples[places] = np.arange(len(block))
    require_few(len(examples))
    return list(zip(*(column[examples].tolist() for column in columns), strict=True)), places


def require_few(parts: int) -> None:
    if parts > MOST_PARTS:
        raise DataError(
            f"given makes more than {MOST_PARTS:,} strata. Give its numbers cut points, as in "
            '{"hours": [20, 35, 45]}, or name fewer columns.'
        )


class Partition:
    """The parts of some rows, counted in one pass."""

    def __init__(self, workspace: Workspace, rows: Rows, levels: Sequence[Levels]) -> None:
        self._workspace, self._rows, self._levels = workspace, rows, levels
        self._step = block_rows(workspace, rows)
        work = _Count(rows, levels, self._step)
        found = workspace.total(work)
        self._blocks = [{tuple(row[1:]): row[0] for row in found[at].tolist()} for at in range(len(work))]
        self.sizes: dict[Key, int] = {}
        for block in self._blocks:
            for key, count in block.items():
                self.sizes[key] = self.sizes.get(key, 0) + count
            require_few(len(self.sizes))

    def sorted(self, kept: Sequence[Key], secret: Secret | None = None) -> Rows:
        """The rows of these parts in turn. Each keeps its stored order, unless a `secret` deals it."""
        counts = np.array([[block.get(key, 0) for key in kept] for block in self._blocks])
        numbers = {key: number for number, key in enumerate(kept)}
        edges = np.append(0, np.cumsum(counts.sum(axis=0)))
        route = _ByPart(self._levels, numbers, edges, np.cumsum(counts, axis=0) - counts, self._step, secret)
        return arrange(self._workspace, self._rows, route, self._step, int(edges[-1]))


@dataclass(frozen=True, repr=False)
class _Count(Work):
    label = "counting"
    rows: Rows
    levels: Sequence[Levels]
    step: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        block = self.rows.read(index * self.step, min((index + 1) * self.step, self.rows.count))
        keys, places = _keys(self.levels, block)
        return {index: np.column_stack([np.bincount(places), np.array(keys, np.int64)])}


@dataclass(frozen=True, repr=False)
class _ByPart:
    levels: Sequence[Levels]
    numbers: dict[Key, int]
    edges: np.ndarray  # Where each part begins, and the last one ends.
    earlier: np.ndarray  # For each block, each part's rows in the blocks before it.
    step: int
    secret: Secret | None

    @property
    def buckets(self) -> int:
        return -(-int(self.edges[-1]) // self.step)

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        keys, places = _keys(self.levels, block)
        dropped = len(self.numbers)
        parts = np.array([self.numbers.get(key, dropped) for key in keys], np.uint16)[places]
        counts = np.bincount(parts, minlength=dropped)[:dropped]
        runs = [np.empty(0, np.int64)]
        for part in np.flatnonzero(counts).tolist():
            first = int(self.earlier[start // self.step, part])
            low, high = self.edges[part : part + 2].tolist()
            span = first, first + int(counts[part])
            if self.secret is None:
                runs.append(low + np.arange(*span))
            else:
                runs.append(low + Order(high - low, self.secret, f"deal {part}").positions(*span))
        positions = np.concatenate(runs)
        return (
            np.argsort(parts, kind="stable")[: len(positions)],
            positions // self.step,
            positions % self.step,
        )
