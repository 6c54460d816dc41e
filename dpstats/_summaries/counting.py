"""The summaries of some dates, from one pass over their cells."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.work import Sums, Work, add_up
from dpstats._privacy.secret import Secret
from dpstats._summaries.histogram import run_starts
from dpstats._summaries.people import ChosenRows, choose_rows
from dpstats._summaries.reader import CodedRows, RowReader
from dpstats._summaries.summary import DaySummary
from dpstats._summaries.tally import SummaryLayout

_CELLS_HELD = 2**22  # So many are counted at once.

_People = tuple[CodedRows, np.ndarray | None]  # With a unit, each one's number of rows too.


class Counting(ABC):
    """What is counted of each date, in place of a histogram of every column."""

    reads: Sequence[str]  # Its columns, and views of them.
    identity: str  # Equal for two only if they count the same.
    version = ""  # Of any other data that the counts depend on.

    def spelled(self, spelling: Callable[[str], str]) -> list[str]:
        """What it reads, as a table spells it."""
        return list(map(spelling, self.reads))

    @abstractmethod
    def summaries(
        self,
        workspace: Workspace,
        reader: RowReader,
        layout: SummaryLayout,
        days: Sequence[datetime.date | None],
        secret: Secret | None = None,
    ) -> list[DaySummary]: ...


def summarize_dates(
    workspace: Workspace,
    reader: RowReader,
    layout: SummaryLayout,
    days: Sequence[datetime.date | None],
    secret: Secret | None = None,
) -> list[DaySummary]:
    """With a unit, each person gives one random row on each date, and rows without a unit are dropped."""
    secret = (secret or Secret(Secret.draw_key())).derived(f"summary of {days[0]}", 0)
    with nullcontext(workspace) if layout.unit is None else workspace.nested() as inner:
        chosen = None if layout.unit is None else choose_rows(inner, reader, secret)
        tallies: dict[int, Any] = reader.total(inner, _Tallying(reader, layout, days, secret, chosen))
    return [layout.summary(tallies.get(at), day) for at, day in enumerate(days)]


@dataclass(frozen=True, repr=False)
class _Tallying(Work):
    """Its results are a `Tally` for each date, which add up as arrays do."""

    label = "summarising"
    reader: RowReader
    layout: SummaryLayout
    days: Sequence[datetime.date | None]
    secret: Secret
    chosen: ChosenRows | None

    def __len__(self) -> int:
        return len(self.reader.sizes)

    def run(self, index: int) -> Sums:
        people: Iterator[_People] = ((rows, None) for rows in self.reader.rows(index, None))
        if self.chosen is not None:
            people = self.chosen.rows(self.reader, index)
        random = self.secret.stream("pairs", index)
        return add_up(self._tallies(held, random) for held in _gathered(people))

    def _tallies(self, held: Sequence[_People], random: np.random.Generator) -> dict[int, Any]:
        cells = np.hstack([rows.cells for rows, _ in held]) if held[1:] else held[0][0].cells
        dates = np.concatenate([rows.dates for rows, _ in held])
        counts = np.concatenate([own for _, own in held if own is not None]) if self.chosen else None
        order = np.argsort(dates, kind="stable")
        tallies = {}
        for own in np.split(order, run_starts(dates[order])[1:]):
            if (at := int(dates[own[0]])) >= 0:
                tallies[at] = self.layout.tally(
                    cells if len(own) == len(dates) else cells.take(own, axis=1),
                    self.days[at],
                    None if counts is None else counts[own],
                    random.bit_generator.random_raw(len(own)),
                )
        return tallies


def _gathered(people: Iterator[_People]) -> Iterator[list[_People]]:
    held: list[_People] = []
    cells = 0
    for some in people:
        held.append(some)
        cells += some[0].cells.size + len(some[0].dates)
        if cells >= _CELLS_HELD:
            yield held
            held, cells = [], 0
    if cells:
        yield held
