"""How far one date lies from its baseline, in people. It is as sensitive as the data, and is never published.

An event has the share p among tonight's n people and p̄ in the baseline, which has n̄ people a date, and
k = min(n, n̄). One person, added, removed or changed on any set of dates, moves each gap by at most 2.

    values      the largest k(p − p̄) over thresholds, or over categories and sets of their buckets
    rare        the largest 2√c (√(kp + c) − √(kp̄ + c)) over both tails of each threshold, or over categories,
                of which none counts for more than 2k(p − 2p̄)/3
    missing     k(p − p̄) for a missing cell
    volume      n − n̄
    relation    k |τ − τ̄|/2, where k counts pairs
"""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

VALUES, RARE, MISSING, VOLUME, RELATION = KINDS = range(5)
RARE_PEOPLE = 100  # The c above. A rare gap counts people one for one until an event holds about so many.
RARE_SPREAD = 2 * math.sqrt(RARE_PEOPLE)
SETS = 16  # Categories fall into so many hashed buckets, and every set of those is an event.

Label = tuple[str, str, int]  # A column's folded name, its kind, and which coordinate of an embedding it is.

_RELATED = 8  # Of an embedding's coordinates. A broken join shows in any of them.
_VERSION = 1
_FIELDS = 6


@dataclass(frozen=True)
class GapLayout:
    """Which gaps there are. It is public."""

    columns: tuple[Label, ...]  # Sorted.
    segments: tuple[tuple[str, str], ...]  # Segment 0, the whole table, comes before these.
    spellings: Mapping[str, str] = field(default_factory=dict, compare=False)  # Of the names, for a finding.

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The positions of the two columns of each relation."""
        related = np.flatnonzero([coordinate < _RELATED for _, _, coordinate in self.columns])
        return tuple(related[side] for side in np.triu_indices(len(related), 1))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self._shapes))

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        columns, segments = len(self.columns), 1 + len(self.segments)
        return [*3 * [(columns, segments)], (segments,), self.pairs[0].shape]

    def blocks(self, array: np.ndarray) -> list[np.ndarray]:
        """Views of the last axis, one for each kind: by column and segment, by segment, or by pair."""
        parts = np.split(array, np.cumsum(list(map(math.prod, self._shapes[:-1]))), axis=-1)
        return [one.reshape(array.shape[:-1] + shape) for one, shape in zip(parts, self._shapes, strict=True)]

    @cached_property
    def scales(self) -> np.ndarray:
        """The kind of each gap's column, if it has one."""
        return np.array([*(scale for _, scale, _ in self.columns), ""])[self.places[1]]

    @cached_property
    def places(self) -> np.ndarray:
        """Each gap's kind, column, other column and segment, as four rows. A column of −1 is none."""
        places = np.full((4, self.size), -1)
        for kind, block in enumerate(self.blocks(places)):
            block[0] = kind
            if kind == RELATION:
                block[1:3], block[3] = self.pairs, 0
            else:
                block[3] = np.arange(block.shape[-1])
            if kind < VOLUME:
                block[1] = np.arange(len(self.columns))[:, None]
        return places

    def name_of(self, column: int) -> str:
        name = self.columns[column][0]
        return self.spellings.get(name, name)

    def positions_in(self, columns: Sequence[Label]) -> np.ndarray:
        """Where each of its columns is among those, or −1."""
        positions = {column: at for at, column in enumerate(columns)}
        return np.array([positions.get(column, -1) for column in self.columns], np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class Gaps:
    """One night's. NaN stands for a gap that is not defined, which follows from the dates' columns alone."""

    layout: GapLayout
    table: np.ndarray  # Its rows are the properties below, and it has a column for each gap.

    @classmethod
    def undefined(cls, layout: GapLayout) -> Self:
        return cls(layout, np.full((_FIELDS, layout.size), np.nan))

    @staticmethod
    def rows(moved: Any, among: Any, spread: Any, novel: Any = (np.nan, np.nan)) -> np.ndarray:
        """A part of a table."""
        return np.array(np.broadcast_arrays(*moved, among, spread, *novel))

    @property
    def moved(self) -> np.ndarray:
        """Each gap upwards, and downwards. One that has no direction has the first alone."""
        return self.table[:2]

    @property
    def among(self) -> np.ndarray:
        """k; or, for volume, the larger of n and n̄. A person moves it by at most 1."""
        return self.table[2]

    @property
    def spread(self) -> np.ndarray:
        """The most that a gap's standard error can be, however people recur."""
        return self.table[3]

    @property
    def novel(self) -> np.ndarray:
        """The largest k(p − 2p̄) over upper and lower tails, or sets of categories. It moves by at most 3."""
        return self.table[4:]

    def as_history(self, layout: GapLayout) -> np.ndarray:
        """The size of each of another night's gaps on this night, or NaN."""
        sizes = np.fmax(*self.moved)
        if layout == self.layout:
            return sizes
        found = np.full(layout.size, np.nan)
        if layout.segments == self.layout.segments:
            own = layout.positions_in(self.layout.columns)
            *ours, volume, relations = self.layout.blocks(sizes)
            *theirs, their_volume, their_relations = layout.blocks(found)
            for source, target in zip(ours, theirs, strict=True):
                target[own >= 0] = source[own[own >= 0]]
            square = np.full((len(self.layout.columns) + 1,) * 2, np.nan)  # Position −1 finds the last row.
            square[self.layout.pairs] = relations
            their_volume[:], their_relations[:] = volume, square[own[layout.pairs[0]], own[layout.pairs[1]]]
        return found

    def to_bytes(self) -> bytes:
        head = json.dumps([_VERSION, self.layout.columns, self.layout.segments]).encode()
        body = head + b"\n" + self.table.astype("<f8").tobytes()
        return zlib.crc32(body).to_bytes(4, "little") + body

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """It raises ValueError for bytes that are damaged, or of another version."""
        if zlib.crc32(data[4:]).to_bytes(4, "little") != data[:4]:
            raise ValueError("These gaps are damaged.")
        head, _, table = data[4:].partition(b"\n")
        version, *named = json.loads(head)
        if version != _VERSION:
            raise ValueError("These gaps are of another version.")
        columns, segments = (tuple(map(tuple, names)) for names in named)
        layout = GapLayout(columns, segments)
        return cls(layout, np.frombuffer(table, "<f8").reshape(_FIELDS, layout.size))

    def __repr__(self) -> str:
        return "<gaps>"
