"""From rows to people: one record for each value of the `unit` column."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats._data.records.deal import block_rows
from dpstats._data.records.exchange import Buckets, exchange
from dpstats._data.records.lottery import Lottery
from dpstats._data.records.partition import Levels
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import ArrayRows, Paired, Projected, Rows, Stacked, Window
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats.errors import AssumptionWarning, DataError

ROW_CAPS = 1, 4, 16, 64  # A person's rows on a date are counted up to each. The first counts people.
_DATE_BITS = 2**16 - 1  # Of a row's key.
_ROW_BITS = (2**8 - 1) << 16  # How many rows it stands for. The other bits are its random priority.


def gather_people(
    workspace: Workspace,
    samples: Sequence[Rows],
    slots: int,
    secret: Secret,
    dates: Sequence[Sequence[int]] = (),
    orders: Sequence[Rows | None] = (),
    lottery: Lottery | None = None,
    groups: Levels | None = None,
    public: bool = False,
) -> tuple[list[Rows], np.ndarray]:
    """At most one record per person, for one or two samples whose last column is the unit.

    With one slot a record is a random one of the person's rows that the `lottery` admits. With more it is
    that many rows of the first one's sample side by side, followed by how many of them are real. If it is
    `public` which rows are whose, the lottery has no more blanks than the people who recur call for.

    `dates` has each sample's rows on each of its dates. Each sample's rows are counted too, up to each of
    `ROW_CAPS` a person and date, and in units of that cap. `orders` has any `order_by_person` of each sample,
    which only saves time.
    """
    rows, dates = Stacked(*samples), dates or [(sample.count,) for sample in samples]
    sides = np.repeat(np.arange(len(dates)), list(map(len, dates)))
    lottery = lottery or Lottery(sides, 0 * sides)
    width, step = _record_width(rows.width - 1, slots), block_rows(workspace, rows)
    ends = np.cumsum([count for sample in dates for count in sample])
    route = _ByPerson(-(-rows.count * slots // step), ends, max(slots, lottery.tickets), secret, groups)
    buckets = exchange(workspace, rows, route, step, step)
    room = max(buckets.largest, 1)
    known = _KnownOrders([one.count for one in samples], orders if route.buckets == 1 else ())
    apart = 2 * lottery.periods + lottery.sides if groups is None else np.arange(len(lottery.sides))

    def gather(drawn: Lottery, parts: np.ndarray | None = None) -> tuple[list[Rows], Sums]:
        staged = [
            workspace.scratch.create(buckets.count * room, width, np.dtype(float), room) for _ in samples
        ]
        found = workspace.total(_Gather(buckets, slots, staged, known, drawn, secret, parts))
        return [
            Stacked(*(Window(out, b * room, b * room + int(found[side, b])) for b in range(buckets.count)))
            for side, out in enumerate(staged)
        ], found

    if public and lottery.has_blanks:
        people, found = gather(lottery.for_everyone, apart)
        if (most := max(int(found["most parts", b]) for b in range(buckets.count))) > 1:
            people, found = gather(replace(lottery, tickets=min(most, lottery.tickets)))
    else:
        people, found = gather(lottery)
    if len(samples) == 2:
        _warn_of_row_counts(found["row counts", 0], found["row counts", 1])
    return people, np.array([found["appearances", side] / ROW_CAPS for side in range(len(samples))])


def order_by_person(workspace: Workspace, units: Rows) -> Rows | None:
    """The numbers of a sample's rows with each person's together, or None if one task cannot hold them.

    Tests of the same rows may share it. It is a function of the unit column alone, and holds no randomness:
    each test still draws every row's priority from its own secret, by the row's stored position, and so makes
    the very records that it would have made alone. Which row stands for a person, their sample, the deal and
    the permutations all stay secret and independent between tests, as composition and the level require.
    Nor can a stale order split a person, since each test sorts again, which is quick for sorted rows.
    """
    if not 0 < units.count <= block_rows(workspace, units):
        return None
    order = workspace.scratch.create(units.count, 1, np.dtype(np.int64), units.count)
    workspace.total(_SortByPerson(workspace.share(units), order))
    return order


def match_people(workspace: Workspace, samples: Sequence[Rows], secret: Secret) -> tuple[Rows, Rows]:
    """For each person in both samples, whose last column is the unit, a random row of theirs in each."""
    rows, width = Stacked(*samples), samples[0].width - 1
    step = block_rows(workspace, rows)
    route = _ByPerson(-(-rows.count // step), np.cumsum([one.count for one in samples]), 1, secret)
    buckets = exchange(workspace, rows, route, step, step)
    room = max(buckets.largest // 2, 1)
    staged = workspace.scratch.create(buckets.count * room, 2 * width, np.dtype(float), room)
    found = workspace.total(_Match(buckets, staged))
    pairs = Stacked(*(Window(staged, b * room, b * room + int(found[b])) for b in range(buckets.count)))
    return Projected(pairs, range(width)), Projected(pairs, range(width, 2 * width))


def nobody(columns: int, slots: int) -> Rows:
    """What `gather_people` would make of no rows."""
    return ArrayRows(np.empty((0, _record_width(columns, slots))))


def _record_width(columns: int, slots: int) -> int:
    return columns if slots == 1 else slots * columns + 1


def _warn_of_row_counts(of_x: np.ndarray, of_y: np.ndarray) -> None:
    """Each has the number of people with 0, 1, 2, … rows. Chance alone sets this off once in a million."""
    n, m = of_x.sum(), of_y.sum()
    gap = np.abs(m * np.cumsum(of_x) - n * np.cumsum(of_y)).max() / max(n * m, 1)
    if 2 * gap**2 * n * m > np.log(2e6) * (n + m):
        warnings.warn(
            "The samples differ in their numbers of rows per person, and with rows_per_unit above 1 that "
            "counts as a difference. Use rows_per_unit=1 to compare the values alone.",
            AssumptionWarning,
            stacklevel=2,
        )


def _identities(rows: np.ndarray) -> np.ndarray:
    """The unit column, mixed one-to-one so that its high bits spread people evenly over the buckets."""
    units = rows[:, -1].astype(np.float64) + 0.0  # Also makes -0.0 equal to 0.0.
    if np.isnan(units).any():
        raise DataError(
            "The unit column has missing cells. Give every row its person's identifier, or remove the rows "
            "that have none. A job's checks leave them out by themselves."
        )
    bits = units.view(np.uint64)
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)


def _starts(*columns: np.ndarray) -> np.ndarray:
    """For sorted rows: whether each one begins a run of equal values in all the columns."""
    starts = np.ones(len(columns[0]), bool)
    starts[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return starts


def _ranks(starts: np.ndarray) -> np.ndarray:
    """Each row's place within its run."""
    return np.arange(len(starts)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]


@dataclass(frozen=True, repr=False)
class _ByPerson:
    """A row's key is a random priority, and its cell: its date among those of both samples, or its group."""

    buckets: int
    ends: np.ndarray  # The row at which each date ends.
    slots: int
    secret: Secret
    groups: Levels | None = None

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        people = _identities(block)
        dates = np.searchsorted(self.ends, np.arange(start, start + len(block)), side="right")
        dates = dates if self.groups is None else self.groups.of(block)
        draws = self.secret.stream("rows of a person", skip=start).bit_generator.random_raw(len(block))
        keys = (draws.view(np.int64) & ~(_DATE_BITS | _ROW_BITS)) | dates
        if self.buckets == 1:
            return np.arange(len(block)), np.zeros(len(block), np.int64), keys | 1 << 16
        # Only a person's first few rows can be chosen, so one person's many rows never flood a bucket.
        order = np.lexsort((keys, dates, people))
        starts = _starts(people[order], dates[order])
        keys[order[starts]] |= np.diff(np.flatnonzero(starts), append=len(order)).clip(max=ROW_CAPS[-1]) << 16
        chosen = order[_ranks(starts) < self.slots]
        # Buckets follow the order of the identities, so the records' order does not depend on the tiling.
        buckets = ((people[chosen] >> np.uint64(32)) * np.uint64(self.buckets)) >> np.uint64(32)
        return chosen, buckets.astype(np.int64), keys[chosen]


@dataclass(frozen=True, repr=False)
class _SortByPerson(Work):
    label = "people"
    units: Rows
    order: Staged

    def __len__(self) -> int:
        return 1

    def run(self, index: int) -> Sums:
        people = _identities(self.units.read(0, self.units.count))
        self.order.write(0, np.argsort(people, kind="stable")[:, None])
        return {}


@dataclass(frozen=True, repr=False)
class _KnownOrders:
    """What is known of the order of some samples, whose rows reach one bucket as they are stored."""

    counts: Sequence[int]
    orders: Sequence[Rows | None]

    def sort(self, people: np.ndarray) -> np.ndarray:
        order, start = np.arange(len(people)), 0
        for count, known in zip(self.counts, self.orders, strict=False):
            if known is not None and known.count == count:
                order[start : start + count] = start + known.read(0, count)[:, 0]
            start += count
        return order[np.argsort(people[order], kind="stable")]  # It merges the runs that it finds.


@dataclass(frozen=True, repr=False)
class _Gather(Work):
    label = "people"
    buckets: Buckets
    slots: int
    staged: Sequence[Staged]
    known: _KnownOrders
    lottery: Lottery
    secret: Secret
    parts: np.ndarray | None  # Of each cell, to count the most parts in which one person has a row.

    def __len__(self) -> int:
        return self.buckets.count

    def run(self, index: int) -> Sums:
        keys, rows = self.buckets.read(index)
        people = _identities(rows)
        order = self.known.sort(people)
        keys, starts = keys[order], _starts(people[order])
        person = np.cumsum(starts) - 1
        found = self._appearances(person, keys)
        admitted = self.lottery.admits(people[order[starts]], person, keys & _DATE_BITS, self.secret)
        order, person, keys = order[admitted], person[admitted], keys[admitted]
        if self.parts is not None:
            places = np.unique(person * 2**32 + self.parts[keys & _DATE_BITS])
            found["most parts", index] = np.bincount(places >> 32).max(initial=0)
        starts = _starts(person)
        person = np.cumsum(starts) - 1
        if self.slots == 1 and len(keys):  # Only each person's first row by priority is wanted.
            ranked = np.flatnonzero(keys == np.minimum.reduceat(keys, np.flatnonzero(starts))[person])
        else:
            ranked = np.lexsort((keys, person))
        order, person, sides = order[ranked], person[ranked], self.lottery.sides[keys[ranked] & _DATE_BITS]
        with_first = sides == sides[_starts(person)][person]
        for side, staged in enumerate(self.staged):
            mine = (sides == side) & with_first
            records, counts = self._records(rows.take(order[mine], axis=0)[:, :-1], _starts(person[mine]))
            staged.write(index, records)
            found[side, index] = np.array(len(records))
            found["row counts", side] = np.bincount(counts, minlength=self.slots + 1)
        return found

    def _appearances(self, person: np.ndarray, keys: np.ndarray) -> Sums:
        visits = np.sort(person << 24 | (keys & _DATE_BITS) << 8 | (keys & _ROW_BITS) >> 16, kind="stable")
        firsts = np.flatnonzero(_starts(visits >> 8))
        rows = np.add.reduceat(visits & 255, firsts)
        sides = self.lottery.sides[visits[firsts] >> 8 & _DATE_BITS]
        return {
            ("appearances", side): np.array([rows[sides == side].clip(max=cap).sum() for cap in ROW_CAPS])
            for side in range(len(self.staged))
        }

    def _records(self, rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        person, rank = np.cumsum(starts) - 1, _ranks(starts)
        kept = rank < self.slots
        counts = np.bincount(person[kept])
        if self.slots == 1:
            return rows if kept.all() else rows[kept], counts
        records = np.zeros((len(counts), self.slots, rows.shape[1]))
        records[person[kept], rank[kept]] = rows[kept]
        flat = records.reshape(len(counts), self.slots * rows.shape[1])
        return np.column_stack([flat, counts]), counts


@dataclass(frozen=True, repr=False)
class _Match(Work):
    label = "people"
    buckets: Buckets
    staged: Staged

    def __len__(self) -> int:
        return self.buckets.count

    def run(self, index: int) -> Sums:
        keys, rows = self.buckets.read(index)
        people, sides = _identities(rows), keys & _DATE_BITS
        order = np.lexsort((keys, sides, people))
        firsts = order[_starts(people[order], sides[order])]
        of_y = np.flatnonzero(~_starts(people[firsts]))  # The second of a person's two.
        pairs = np.hstack([rows[firsts[of_y - 1], :-1], rows[firsts[of_y], :-1]], dtype=float)
        self.staged.write(index, pairs)
        return {index: np.array(len(pairs))}


def anyone_returns(workspace: Workspace, units: Sequence[Rows]) -> bool:
    """Whether a person is on more than one date, given each date's unit column."""
    rows = Stacked(*map(workspace.share, units))
    if not rows.count:
        return False
    dates = [[one.count for one in units]]
    (people,), (appearances,) = gather_people(
        workspace, [Paired(rows, rows)], 1, Secret(Secret.draw_key()), dates
    )
    return bool(appearances[0] > people.count)
