"""What is kept of one date."""

import datetime
from dataclasses import dataclass

import numpy as np

from dpstats._summaries.histogram import Histogram


@dataclass(frozen=True, eq=False, repr=False)
class DaySummary:
    """Counts of people, each of whom gives one row. It is as sensitive as the rows themselves."""

    day: datetime.date | None
    segments: tuple[tuple[str, str], ...]  # The column and the value of segments 1, 2, …
    people: np.ndarray  # In the whole table, which is segment 0, and then in each of those.
    columns: tuple[Histogram, ...]  # With a unit, the last is each person's number of rows.
    pairs: int  # Of people, drawn at random. Nobody is in two.
    signs: np.ndarray  # For each two columns a and b: the sum over the pairs of sign(a − a′) · sign(b − b′).

    def __repr__(self) -> str:
        return f"<summary of {self.day or 'a table'}>"
