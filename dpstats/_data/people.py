"""From rows to people: one record for each value of the `unit` column."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.deal import block_rows
from dpstats._data.exchange import Buckets, exchange
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import Rows, Stacked, Window
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats.errors import AssumptionWarning, DataError


def gather_people(workspace: Workspace, samples: Sequence[Rows], slots: int, secret: Secret) -> list[Rows]:
    """One record per person, for one or two samples whose last column is the unit.

    With one slot a record is a random row of the person's. With more it is that many rows side by side,
    followed by how many of them are real. A person in both samples goes to one by a secret coin.
    """
    rows = Stacked(*samples)
    width = rows.width - 1 if slots == 1 else slots * (rows.width - 1) + 1
    step = block_rows(workspace, rows)
    route = _ByPerson(-(-rows.count * slots // step), samples[0].count, slots, secret)
    buckets = exchange(workspace, rows, route, step, step)
    room = max(buckets.largest, 1)
    staged = [workspace.scratch.create(buckets.count * room, width, np.dtype(float), room) for _ in samples]
    found = workspace.total(_Gather(buckets, slots, staged))
    if len(samples) == 2:
        _warn(int(found["in both"]), found["row counts", 0], found["row counts", 1])
    return [
        Stacked(*(Window(out, b * room, b * room + int(found[side, b])) for b in range(buckets.count)))
        for side, out in enumerate(staged)
    ]


def _warn(in_both: int, counts_x: np.ndarray, counts_y: np.ndarray) -> None:
    if in_both:
        warnings.warn(
            f"People in both samples: {in_both}. Each went to one of them by a secret coin. The "
            "false-alarm rate holds only if being in both is unrelated to their values. That fails, for "
            "example, if one sample covers a longer time than the other.",
            AssumptionWarning,
            stacklevel=2,
        )
    if (counts_x * counts_y.sum() != counts_y * counts_x.sum()).any():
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
        raise DataError("The unit column has missing cells. Give every row its person's identifier.")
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
    """A row's key is a random priority; its bit 1 is a coin and its bit 0 the row's sample."""

    buckets: int
    first_sample: int
    slots: int
    secret: Secret

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        people = _identities(block)
        sides = np.arange(start, start + len(block)) >= self.first_sample
        draws = self.secret.stream("rows of a person", skip=start).bit_generator.random_raw(len(block))
        keys = (draws.view(np.int64) & ~1) | sides
        # Only a person's first few rows can be chosen, so one person's many rows never flood a bucket.
        order = np.lexsort((keys, sides, people))
        chosen = order[_ranks(_starts(people[order], sides[order])) < self.slots]
        # Buckets follow the order of the identities, so the records' order does not depend on the tiling.
        buckets = ((people[chosen] >> np.uint64(32)) * np.uint64(self.buckets)) >> np.uint64(32)
        return chosen, buckets.astype(np.int64), keys[chosen]


@dataclass(frozen=True, repr=False)
class _Gather(Work):
    label = "people"
    buckets: Buckets
    slots: int
    staged: Sequence[Staged]

    def __len__(self) -> int:
        return self.buckets.count

    def run(self, index: int) -> Sums:
        keys, rows = self.buckets.read(index)
        people = _identities(rows)
        order = np.lexsort((keys, people))
        keys, starts = keys[order], _starts(people[order])
        person, sides = np.cumsum(starts) - 1, keys & 1
        in_second = np.bincount(person, weights=sides)
        in_both = (in_second > 0) & (in_second < np.bincount(person))
        assigned = np.where(in_both, (keys[starts] >> 1) & 1, sides[starts])
        found: Sums = {"in both": np.array(in_both.sum())}
        for side, staged in enumerate(self.staged):
            mine = (sides == side) & (assigned[person] == side)
            records, counts = self._records(rows[order[mine], :-1], _starts(person[mine]))
            staged.write(index, records)
            found[side, index] = np.array(len(records))
            found["row counts", side] = np.bincount(counts, minlength=self.slots + 1)
        return found

    def _records(self, rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        person, rank = np.cumsum(starts) - 1, _ranks(starts)
        kept = rank < self.slots
        counts = np.bincount(person[kept])
        records = np.zeros((len(counts), self.slots, rows.shape[1]))
        records[person[kept], rank[kept]] = rows[kept]
        flat = records.reshape(len(counts), self.slots * rows.shape[1])
        return flat if self.slots == 1 else np.column_stack([flat, counts]), counts
