"""One pass over a table's sources, with a task for each piece, or for several small ones."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats._data.cells.coding import MIXED, Rule, count_lists
from dpstats._data.cells.text import Seen
from dpstats._execution.work import add_up
from dpstats.extension import Rows, Sums, Work, Workspace
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, Piece, UnsafeCutError, reading
from dpstats_pipeline._sources.table import Part
from dpstats_pipeline._staging.coding import BatchCoder
from dpstats_pipeline._staging.joining import joined, manner_of, read_together
from dpstats_pipeline._staging.spool import RowSpool

_SUM_SCALE = 2.0**-48  # Keeps a sum of huge numbers finite.
_SMALL_CELLS = BATCH_CELLS // 16  # Pieces up to this size share tasks.
_PIECES_A_TASK = 64

_Share = tuple[Part, Piece]


@dataclass(frozen=True, repr=False)
class _Task:
    """Consecutive pieces of one table. Its results have a task's number in their keys, where they need it."""

    number: int
    shares: Sequence[_Share]
    coder: BatchCoder
    runs: RowSpool | None
    joins: bool

    def run(self) -> Sums:
        counts = np.zeros((self.coder.columns, len(Seen)), np.int64)
        sums, rows = np.zeros(self.coder.width, np.longdouble), np.zeros(len(self.shares), np.int64)
        found: Sums = {}
        batches = self._batches(rows, found)
        blocks = self._blocks(joined(batches) if self.joins else batches, counts, found)
        if self.runs is not None:
            self.runs.write(self.number, blocks)
        else:
            for block in blocks:
                sums += np.nansum(block * _SUM_SCALE, axis=0, dtype=np.longdouble)
        own = {("looks", self.number): counts.sum(axis=0), ("rows", self.number): rows}
        return found | own | {"counts": counts, "sums": sums}

    def _batches(self, rows: np.ndarray, found: Sums) -> Iterator[Batch]:
        manners = [manner_of(*share) if self.joins else None for share in self.shares]
        for manner, alike in itertools.groupby(range(len(manners)), manners.__getitem__):
            places = list(alike)
            if manner and places[1:] and (together := read_together([self.shares[at][0] for at in places])):
                rows[places] = together[1]
                yield together[0]
                continue
            for at in places:
                part, piece = self.shares[at]
                try:
                    for batch in part.batches(piece):
                        rows[at] += batch.count
                        yield batch
                except UnsafeCutError:
                    found["uncut", self.number, at] = np.ones(1)

    def _blocks(self, batches: Iterator[Batch], counts: np.ndarray, found: Sums) -> Iterator[np.ndarray]:
        for batch in batches:
            yield from self.coder.blocks(batch, counts)
            for column, lists in lists_in(batch, counts).items():
                for length, count in lists.items():
                    found["lists", column, length] = found.get(("lists", column, length), np.array(0)) + count


@dataclass(frozen=True, repr=False)
class _Reading(Work):
    label = "reading"
    tasks: Sequence[tuple[int, _Task]]  # Each with the number of its scan.

    def __len__(self) -> int:
        return len(self.tasks)

    def run(self, index: int) -> Sums:
        scan, task = self.tasks[index]
        return {(scan, key): values for key, values in task.run().items()}


def run_scans(scans: "Sequence[tuple[Scan, Sequence[Rule]]]", workspace: Workspace, keep: bool) -> None:
    """Read every row of some tables, in one set of tasks. Without `keep`, only counts and means are left."""
    while scans:
        tasks = [
            (at, task)
            for at, (scan, rules) in enumerate(scans)
            for task in scan.tasks(rules, workspace, keep)
        ]
        for_driver = _Reading([(at, task) for at, task in tasks if scans[at][0].stays_on_driver])
        for_engine = _Reading([(at, task) for at, task in tasks if not scans[at][0].stays_on_driver])
        sums = add_up(map(for_driver.run, range(len(for_driver))))
        sums |= workspace.total(for_engine) if len(for_engine) else {}
        own: list[Sums] = [{} for _ in scans]
        for (at, key), values in sums.items():
            own[at][key] = values
        scans = [
            (scan, rules) for (scan, rules), found in zip(scans, own, strict=True) if not scan.take(found)
        ]


@dataclass(frozen=True)
class Example:
    place: str
    text: str


class Scan:
    """Reads some columns of a table, as often as it takes to settle their rules."""

    counts: np.ndarray  # Of the last pass, with shape (columns, len(Seen)).

    def __init__(self, parts: Sequence[Part], options: ReadOptions) -> None:
        self._options = options
        self.stays_on_driver = any(part.source.stays_on_driver for part in parts)
        self._shares: list[_Share] = []
        for part in parts:
            with reading(part.source):
                self._shares += [(part, piece) for piece in part.source.pieces()]

    def tasks(self, rules: Sequence[Rule], workspace: Workspace, keep: bool) -> list[_Task]:
        """Those of one pass."""
        self._rules, coder = rules, BatchCoder(rules, self._options)
        self._groups = groups = list(_grouped(self._shares))
        self._room = [sum(piece.room for _, piece in some) for some in groups]
        self._runs = RowSpool(workspace.scratch, self._room, coder.width) if keep else None
        return [_Task(at, some, coder, self._runs, len(some) > 1) for at, some in enumerate(groups)]

    def take(self, sums: Sums) -> bool:
        """The results of `tasks`. False if the pass must be made again, now that the pieces are known."""
        self._sums, groups = sums, self._groups
        if uncut := {groups[key[1]][key[2]][0] for key in sums if key[0] == "uncut"}:
            self._shares = list(self._joined(uncut))
            return False
        rows = [sums["rows", at].tolist() for at in range(len(groups))]
        self._groups = [
            [(part, replace(piece, rows=n, exact=True)) for (part, piece), n in zip(some, found, strict=True)]
            for some, found in zip(groups, rows, strict=True)
        ]
        self._shares = [share for some in self._groups for share in some]
        self._found, self.counts = list(map(sum, rows)), sums["counts"]
        return self._runs is None or all(n <= room for n, room in zip(self._found, self._room, strict=True))

    def _joined(self, uncut: set[Part]) -> Iterator[_Share]:
        for part, shares in itertools.groupby(self._shares, lambda share: share[0]):
            pieces = [piece for _, piece in shares]
            yield from ((part, piece) for piece in ([Piece.uncut(pieces)] if part in uncut else pieces))

    @property
    def count(self) -> int:
        return sum(self._found)

    @property
    def lists(self) -> dict[int, Counter[int]]:
        """By column: how many lists have each length."""
        found: dict[int, Counter[int]] = defaultdict(Counter)
        for key, count in self._sums.items():
            if isinstance(key, tuple) and key[0] == "lists":
                found[key[1]][key[2]] = int(count)
        return found

    def rows(self, token: str | None) -> Rows:
        assert self._runs is not None
        return self._runs.rows(self._found, token)

    def means(self, present: np.ndarray) -> np.ndarray:
        # Added in extended precision, so that how a file is cut into blocks seldom shows in a last digit.
        sums = self._sums["sums"][BatchCoder(self._rules, self._options).starts]
        return (sums / np.maximum(present, 1) / _SUM_SCALE).astype(np.float64)

    def example(self, column: int, rule: Rule, looks: Sequence[Seen] = ()) -> Example:
        """The first cell of a column that has one of some looks, or else that does not fit `rule`."""
        coder = BatchCoder([rule], self._options)
        among = list(looks) or slice(Seen.NUMBER, None)
        groups = [some for at, some in enumerate(self._groups) if self._sums["looks", at][among].any()]
        for part, piece in itertools.chain(*groups):
            for batch in part.batches(piece):
                if (found := _find(batch, column, looks, rule, coder)) is not None:
                    return Example(f"{part.source}, {batch.place(found[0])}", found[1])
        return Example(str(self._shares[0][0].source), "")


def _grouped(shares: Sequence[_Share]) -> Iterator[list[_Share]]:
    """The pieces of each task. Small ones would each cost more to schedule and to code than to read."""
    group: list[_Share] = []
    held = 0
    for part, piece in shares:
        cells = piece.rows * len(part.source.names)
        cells = cells if cells <= _SMALL_CELLS else BATCH_CELLS + 1
        if group and (held + cells > BATCH_CELLS or len(group) == _PIECES_A_TASK):
            yield group
            group, held = [], 0
        group.append((part, piece))
        held += cells
    yield group


def lists_in(batch: Batch, counts: np.ndarray) -> dict[int, Counter[int]]:
    """By column, among those in which some list has been counted: how many have each length."""
    return {at: count_lists(batch.column(at)) for at in np.flatnonzero(counts[:, Seen.LIST]).tolist()}


def _find(
    batch: Batch, column: int, looks: Sequence[Seen], rule: Rule, coder: BatchCoder
) -> tuple[int, str] | None:
    cells = batch.column(column)
    values, _ = coded = coder.read(cells, rule)
    seen = coder.looks(cells, rule, coded)
    misfits = np.isnan(values).reshape(len(cells), -1).all(axis=1) & ~np.isin(
        seen, [Seen.MISSING, Seen.PLACEHOLDER]
    )
    if not len(rows := np.flatnonzero(np.isin(seen, looks) if looks else misfits)):
        return None
    text = str((cells.field("text") if cells.type == MIXED else cells)[int(rows[0])]).strip()
    return int(rows[0]), text if len(text) <= 40 else f"{text[:40]}…"
