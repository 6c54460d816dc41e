"""How many people break each rule, on each date and in each segment. A person moves each count by at most 1.

Each row becomes a record of its person, its date, its segments, the rules that it breaks and its keys. A
person's records meet in a bucket. Keys then meet in a second round of buckets.
"""

import datetime
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpstats._backends.cpu.compiled import compiled
from dpstats._data.filters.conditions import TRUE
from dpstats._data.names import NameIndex
from dpstats._data.sample import Column, Sample
from dpstats._data.views import View
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import Shape
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.rules.constraints import Constraint, in_rule
from dpstats._privacy.secret import Secret
from dpstats._summaries import spill
from dpstats._summaries.counting import Counting
from dpstats._summaries.histogram import Histogram
from dpstats._summaries.reader import CodedRows, RowReader
from dpstats._summaries.summary import DaySummary
from dpstats._summaries.tally import SummaryLayout
from dpstats.errors import OptionError

_BITS = 63  # Rules to a word.
_MIX = 0x2545F4914F6CDD1D
_NO_KEY = np.iinfo(np.int64).max

Judge = Callable[[np.ndarray], np.ndarray]  # From coded rows to whether each breaks a rule, or to its key.


def judge_of(rule: Constraint, columns: Sequence[Column]) -> Judge:
    """A rule that does not suit the columns is an error here."""
    with in_rule(rule.name):
        shape = Sample(Shape(0, len(columns)), tuple(columns))
        index = NameIndex(shape.names, "the table")
        for name in (name for name in rule.reads if isinstance(name, View) and index.get(name) is None):
            index.find(name.column)
            raise OptionError(
                "keys and patterns need a table, and this is an array of numbers. Pass a data frame."
            )
        truth = rule.holds and rule.holds.bind(shape)
        if rule.reference is not None and rule.among is None:
            raise OptionError(
                f"{rule.reference!r} names a dataset, which only a job has. List the keys themselves."
            )
    key = [index.find(name) for name in rule.reads] if rule.key else []

    def judge(rows: np.ndarray) -> np.ndarray:
        if truth:
            return truth(rows) != TRUE
        if rule.among is not None:
            cells, known = rows[:, key[0]], np.append(rule.among, np.inf)
            return ~np.isnan(cells) & (known.take(np.searchsorted(rule.among, cells)) != cells)
        keys = np.zeros(len(rows), np.int64)
        for at in key:
            keys = keys * _MIX + rows[:, at].view(np.int64)
        return np.where(np.isnan(rows[:, key]).any(axis=1), _NO_KEY, keys)

    return judge


@dataclass(frozen=True, eq=False, repr=False)
class Breaches(Counting):
    """Its summaries have a column for each rule, which is `missing` for the people who break that."""

    rules: tuple[Constraint, ...]

    @cached_property
    def reads(self) -> list[str]:  # type: ignore[override]
        return list(dict.fromkeys(name for rule in self.rules for name in rule.reads))

    def spelled(self, spelling: Callable[[str], str]) -> list[str]:
        found: list[str] = []
        for rule in self.rules:
            with in_rule(rule.name):
                found += map(spelling, rule.reads)
        return found

    @property
    def identity(self) -> str:  # type: ignore[override]
        return repr(
            [(one.name, str(one.holds), one.key, one.reference or self._digest(one)) for one in self.rules]
        )

    @property
    def version(self) -> str:  # type: ignore[override]
        return repr(list(map(self._digest, self.rules)))

    @staticmethod
    def _digest(rule: Constraint) -> str | None:
        return None if rule.among is None else hashlib.sha256(rule.among.tobytes()).hexdigest()

    def summaries(
        self,
        workspace: Workspace,
        reader: RowReader,
        layout: SummaryLayout,
        days: Sequence[datetime.date | None],
        secret: Secret | None = None,
    ) -> list[DaySummary]:
        secret, records = secret or Secret(Secret.draw_key()), _Records(self.rules, layout)
        for rule in self.rules:
            judge_of(rule, layout.columns)
        with workspace.nested() as inner:
            people = spill.to_buckets(inner, reader, records, secret).spill
            keys = spill.room(inner, people.parts, people.largest * max(len(records.unique), 1), 2)
            found = reader.total(inner, _People(people, records, len(days), secret, keys))
            counts = found["counts"]  # By date; everybody and then each rule; and segment.
            if records.unique:
                sent = spill.Spill.of(keys, found, people.parts, people.parts)
                repeats = reader.total(inner, _Repeats(sent, len(days) * counts.shape[1], secret))["repeats"]
                counts[:, :, 0] += repeats.reshape(len(days), -1)
        nobody, signs = np.empty(0, np.int64), np.zeros((0, 0), np.int64)
        return [
            DaySummary(
                day,
                layout.segments,
                own[0],
                tuple(
                    Histogram(rule.name, "boolean", nobody, nobody, one)
                    for rule, one in zip(self.rules, own[1:], strict=True)
                ),
                0,
                signs,
            )
            for day, own in zip(days, counts.astype(np.int64), strict=True)
        ]


@dataclass(frozen=True, repr=False)
class _Records(spill.Sender):
    """A person, a date, a segment or 0 for each `by` column, words of broken rules, and each unique key."""

    rules: tuple[Constraint, ...]
    layout: SummaryLayout

    @cached_property
    def unique(self) -> list[int]:
        return [at for at, rule in enumerate(self.rules) if rule.is_unique]

    @cached_property
    def words(self) -> slice:
        first = 2 + len(self.layout.listed)
        return slice(first, first - (-len(self.rules) // _BITS))

    @property
    def width(self) -> int:  # type: ignore[override]
        return self.words.stop + len(self.unique)

    def records(self, read: Iterator[CodedRows]) -> Iterator[np.ndarray]:
        judges = {
            at: judge_of(one, self.layout.columns) for at, one in enumerate(self.rules) if not one.limits
        }
        for rows in read:
            found, cells, segments = np.zeros((self.width, len(rows.dates)), np.int64), rows.cells.T, 0
            found[0] = rows.dates if rows.units is None else spill.identities(rows.units, rows.dates)
            found[1] = rows.dates
            for place, (at, codes) in zip(found[2:], self.layout.listed, strict=False):
                order = np.argsort(codes)
                nearest = order[np.searchsorted(codes[order][:-1], cells[:, at])]
                place[:] = (codes[nearest] == cells[:, at]) * (nearest + segments + 1)
                segments += len(codes)
            for at, judge in judges.items():
                if at in self.unique:
                    found[self.words.stop + self.unique.index(at)] = judge(cells)
                else:
                    found[self.words.start + at // _BITS, np.flatnonzero(judge(cells))] |= 1 << at % _BITS
            yield found.T

    def sent(self, records: np.ndarray, block: int, first: int) -> np.ndarray:
        kept = records[:, 0] != spill.NOBODY
        if self.layout.unit is None:
            records[:, 0] = first + np.arange(len(records))
        return records if kept.all() else records[kept]


@dataclass(frozen=True, repr=False)
class _People(Work):
    """One person's keys may collide with those of many others, so each gives at most one of them.

    Someone who repeats a key of their own has broken the rule, and gives none.
    """

    label = "rules"
    people: spill.Spill
    records: _Records
    dates: int
    secret: Secret
    keys: Staged

    def __len__(self) -> int:
        return self.people.parts

    def run(self, index: int) -> Sums:
        records, shape, spread = self.people.read(index), self.records, spill.odd(self.secret.stream("slots"))
        rules, segments = len(shape.rules), 1 + len(shape.layout.segments)
        counts = np.zeros((1 + rules, self.dates * segments), np.int64)
        person, firsts = _numbered(records[:, 0].copy(), spread)
        dates, breaking = records[firsts, 1], np.flatnonzero(records[:, shape.words].any(axis=1))
        for segment in (None, *records[:, 2 : shape.words.start].T):
            member, places = person, dates * segments
            if segment is not None:
                member, own = _numbered(person * segments + segment, spread)
                places = np.where(segment[own], records[own, 1] * segments + segment[own], counts.shape[1])
            broken = np.zeros((len(places), shape.words.stop - shape.words.start), np.int64)
            np.bitwise_or.at(broken, member[breaking], records[breaking, shape.words])
            some = np.flatnonzero(broken.any(axis=1))
            chosen = (some[broken[some, at // _BITS] >> at % _BITS & 1 == 1] for at in range(rules))
            for total, which in zip(counts, (slice(None), *chosen), strict=True):
                total += np.bincount(places[which], minlength=len(total) + 1)[:-1]
        given = [np.empty((0, 2), np.int64)]
        for at, keys in zip(shape.unique, records[:, shape.words.stop :].T, strict=True):
            least, repeats = _least_keys(person, keys.copy(), *_pairs(keys, person, spread), len(firsts))
            counts[1 + at, ::segments] += np.bincount(dates[repeats], minlength=self.dates)
            gives = np.flatnonzero(~repeats & (least != _NO_KEY))
            place = dates[gives] * len(counts) + 1 + at
            given.append(np.column_stack([least[gives], place]))
        sent, parts = np.concatenate(given), self.people.parts
        edges = spill.send(self.keys, index, sent, spill.buckets_of(sent[:, 0], self.secret, parts), parts)
        return edges | {"counts": counts.reshape(1 + rules, self.dates, segments).swapaxes(0, 1)}


@dataclass(frozen=True, repr=False)
class _Repeats(Work):
    """The people who give a key, less the distinct keys."""

    label = "rules"
    keys: spill.Spill
    places: int
    secret: Secret

    def __len__(self) -> int:
        return self.keys.parts

    def run(self, index: int) -> Sums:
        keys, places = self.keys.read(index).T
        _, firsts = _pairs(keys, places, spill.odd(self.secret.stream("slots")))
        given, distinct = (np.bincount(some, minlength=self.places) for some in (places, places[firsts]))
        return {"repeats": given - distinct}


def _pairs(keys: np.ndarray, owners: np.ndarray, spread: np.uint64) -> tuple[np.ndarray, np.ndarray]:
    """`_numbered` for each key with its owner's number. It is exact: keys can be chosen to defeat a hash."""
    return _numbered(owners * len(keys) + _numbered(keys.copy(), spread)[0], spread)


@compiled
def _numbered(keys: np.ndarray, spread: np.uint64) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct key, in order of first appearance, and where each first appears."""
    bits = 1
    while 1 << bits < 2 * len(keys):
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    numbers, firsts, count = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64), 0
    for at in range(len(keys)):
        slot = np.int64((np.uint64(keys[at] ^ (keys[at] >> 32)) * spread) >> np.uint64(64 - bits))
        while slots[slot] >= 0 and keys[slots[slot]] != keys[at]:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot], firsts[count], numbers[at] = at, at, count
            count += 1
        else:
            numbers[at] = numbers[slots[slot]]
    return numbers, firsts[:count]


@compiled
def _least_keys(
    person: np.ndarray, keys: np.ndarray, pairs: np.ndarray, firsts: np.ndarray, people: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's least key, which two who share keys often have in common, and if they repeat one."""
    least, repeats = np.full(people, _NO_KEY), np.zeros(people, np.bool_)
    for at in range(len(keys)):
        least[person[at]] = min(least[person[at]], keys[at])
        repeats[person[at]] |= keys[at] != _NO_KEY and firsts[pairs[at]] != at
    return least, repeats
