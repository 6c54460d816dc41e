"""One pass over a table's sources, with a task for each piece."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dpstats.extension import MIXED, Rows, Rule, Seen, Sums, Work, Workspace, add_up, first_length
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import Batch, Piece, UnsafeCutError, reading
from dpstats_pipeline._sources.table import Part
from dpstats_pipeline._staging.coding import BatchCoder
from dpstats_pipeline._staging.runs import Runs

_SUM_SCALE = 2.0**-48  # Keeps a sum of huge numbers finite.


class _Reading(Work):
    label = "reading"

    def __init__(self, tasks: Sequence[tuple[Part, Piece]], coder: BatchCoder, runs: Runs | None) -> None:
        self._tasks, self._coder, self._runs = tasks, coder, runs

    def __len__(self) -> int:
        return len(self._tasks)

    def run(self, index: int) -> Sums:
        part, piece = self._tasks[index]
        counts, sums = (
            np.zeros((self._coder.columns, len(Seen)), np.int64),
            np.zeros(self._coder.width, np.longdouble),
        )
        found: Sums = {"votes": np.zeros(self._coder.columns, np.int64)}
        blocks = self._blocks(part.batches(piece), counts, found)
        try:
            if self._runs is not None:
                self._runs.write(index, blocks)
            else:
                for block in blocks:
                    sums += np.nansum(block * _SUM_SCALE, axis=0, dtype=np.longdouble)
        except UnsafeCutError:
            return {("uncut", index): np.ones(1)}
        return found | {"counts": counts, "sums": sums, ("piece", index): counts.sum(axis=0)}

    def _blocks(self, batches: Iterator[Batch], counts: np.ndarray, found: Sums) -> Iterator[np.ndarray]:
        for number, batch in enumerate(batches):
            if number.bit_count() <= 1:  # Ever fewer of them, since it only serves a warning.
                found["votes"] += self._coder.votes(batch)
            yield from self._coder.blocks(batch, counts)
            for column in np.flatnonzero(counts[:, Seen.LIST]).tolist():
                if length := list_length(batch, column):
                    found["length", column, length] = np.ones(1)


@dataclass(frozen=True)
class Example:
    place: str
    text: str


class Scan:
    """Reads some columns of a table, as often as it takes to settle their rules."""

    counts: np.ndarray  # Of the last pass, with shape (columns, len(Seen)).

    def __init__(self, parts: Sequence[Part], options: ReadOptions) -> None:
        self._options = options
        self._tasks: list[tuple[Part, Piece]] = []
        for part in parts:
            with reading(part.source):
                self._tasks += [(part, piece) for piece in part.source.pieces()]

    def run(self, rules: Sequence[Rule], workspace: Workspace, keep: bool) -> None:
        """Read every row. Without `keep`, only counts and means are left."""
        self._rules, coder = rules, BatchCoder(rules, self._options)
        while True:
            # Room that is never written takes no space, so estimates get plenty.
            room = [piece.rows if piece.exact else 3 * piece.rows + 64 for _, piece in self._tasks]
            self._runs = Runs(workspace.scratch, room, coder.width) if keep else None
            work = _Reading(self._tasks, coder, self._runs)
            on_driver = any(part.source.stays_on_driver for part, _ in self._tasks)
            self._sums = sums = (
                add_up(map(work.run, range(len(work)))) if on_driver else workspace.total(work)
            )
            if uncut := {part for at, (part, _) in enumerate(self._tasks) if ("uncut", at) in sums}:
                self._tasks = list(self._joined(uncut))
                continue
            self._found = [int(sums["piece", at].sum()) // len(rules) for at in range(len(room))]
            self._tasks = [
                (part, replace(piece, rows=rows, exact=True))
                for (part, piece), rows in zip(self._tasks, self._found, strict=True)
            ]
            if not keep or all(rows <= limit for rows, limit in zip(self._found, room, strict=True)):
                self.counts = sums["counts"]
                return

    def _joined(self, uncut: set[Part]) -> Iterator[tuple[Part, Piece]]:
        for part in dict.fromkeys(part for part, _ in self._tasks):
            pieces = [piece for owner, piece in self._tasks if owner is part]
            if part in uncut:
                pieces = [Piece(sum(piece.rows for piece in pieces), pieces[0].start, exact=False)]
            yield from ((part, piece) for piece in pieces)

    @property
    def count(self) -> int:
        return sum(self._found)

    @property
    def looks_ordered(self) -> np.ndarray:
        return self._sums["votes"] > 0

    @property
    def lengths(self) -> dict[int, int]:
        """By column: the length of some list that its rule did not expect."""
        return {key[1]: key[2] for key in self._sums if isinstance(key, tuple) and key[0] == "length"}

    def rows(self, token: str | None) -> Rows:
        assert self._runs is not None
        return self._runs.rows(self._found, token)

    def means(self, present: np.ndarray) -> np.ndarray:
        # Added in extended precision, so that how a file is cut into blocks seldom shows in a last digit.
        sums = self._sums["sums"][BatchCoder(self._rules, self._options).starts]
        return (sums / np.maximum(present, 1) / _SUM_SCALE).astype(np.float64)

    def example(self, column: int, looks: Sequence[Seen], rule: Rule) -> Example:
        """The first cell of a column that has one of some looks under `rule`. Only messages need one."""
        coder, tasks = BatchCoder([rule], self._options), self._tasks
        if rule == self._rules[column]:
            tasks = [task for at, task in enumerate(tasks) if self._sums["piece", at][list(looks)].any()]
        for part, piece in tasks:
            for batch in part.batches(piece):
                if (found := _find(batch, column, looks, rule, coder)) is not None:
                    return Example(f"{part.source}, {batch.place(found[0])}", found[1])
        return Example(str(self._tasks[0][0].source), "")


def _cells(batch: Batch, column: int) -> pa.Array:
    positions, cells = next(block for block in batch.blocks if column in block[0])
    return cells.slice(positions.tolist().index(column) * batch.count, batch.count)


def list_length(batch: Batch, column: int) -> int:
    return first_length(_cells(batch, column))


def _find(
    batch: Batch, column: int, looks: Sequence[Seen], rule: Rule, coder: BatchCoder
) -> tuple[int, str] | None:
    cells = _cells(batch, column)
    values, seen = coder.read(cells, rule)
    if seen is None:
        seen = np.where(np.isnan(values), Seen.MISSING, Seen.NUMBER if rule.kind == "numeric" else Seen.DATE)
    if not len(rows := np.flatnonzero(np.isin(seen, looks))):
        return None
    text = str((cells.field("text") if cells.type == MIXED else cells)[int(rows[0])]).strip()
    return int(rows[0]), text if len(text) <= 40 else f"{text[:40]}…"
