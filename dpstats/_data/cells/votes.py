"""The one rule for what the cells may decide: a reading needs a clear margin over any other.

One record moves each count by at most 1. So between two tables that are read differently lies one that is
not read at all, and no record can change how the others are read.
"""

from collections.abc import Mapping

import numpy as np

from dpstats._data.cells.text import DATES, NUMBERS, Seen
from dpstats._data.sample import Kind

MARGIN = 2  # Cells.
_ODDS = 9

Form = tuple[Kind, int]  # With the length of an embedding, or 0.
_CATEGORIES: Form = "categorical", 0


def filled(looks: np.ndarray) -> int:
    """The cells that have a value under any reading, from the number with each look."""
    return int(looks[Seen.NUMBER : Seen.PLACEHOLDER].sum())


def candidates(looks: np.ndarray, lists: Mapping[int, int]) -> dict[Form, int]:
    """The cells that fit each form. `lists` has the number of lists of each length."""
    single: dict[Form, int] = {("numeric", 0): looks[NUMBERS].sum(), ("datetime", 0): looks[DATES].sum()}
    return single | {("numeric", length): count for length, count in sorted(lists.items())}


def form_by_vote(looks: np.ndarray, lists: Mapping[int, int], default: Kind) -> Form | None:
    """That which nine cells in ten fit, or categories if none fits half. None if the cells are unclear."""
    form, fitting = max(candidates(looks, lists).items(), key=lambda one: one[1])
    others, placeholders = filled(looks) - fitting, looks[Seen.PLACEHOLDER]
    if others > fitting or (placeholders and not fitting):
        form = _CATEGORIES
    elif not fitting:
        return default, 0
    if filled(looks) + placeholders < MARGIN <= looks.sum() and form != (default, 0):
        return None  # Without its one cell, the column would have the default.
    if form == _CATEGORIES:
        return form
    return form if fitting >= max(_ODDS * others, MARGIN if placeholders else 0) else None


def convention_by_vote(own: np.ndarray, table: np.ndarray, either: int, presumed: bool) -> int | None:
    """Which of two readings holds, 0 or 1, for a column with `either` cells that have both. None if unclear.

    `own` counts its cells that have only the one or the other, and `table` is the most of any column. The
    first reading may be `presumed`, where no cell is against it.
    """

    def winner(votes: np.ndarray, leads: tuple[int, int]) -> int | None:
        needed = np.maximum(votes[::-1] + leads + either // 100, _ODDS * votes[::-1])
        return next((at for at in (0, 1) if votes[at] >= needed[at]), None)

    if (found := winner(own, (MARGIN, MARGIN))) is not None:
        return found
    found = 0 if presumed and not table[1] else winner(table, (1, MARGIN))
    return None if found is None or own[1 - found] else found


def decimal_by_vote(looks: np.ndarray, table: np.ndarray, presumed: bool = True) -> str | None:
    """From the looks of a column's cells, and the most with each look in any column of numbers."""
    marks, either = [Seen.POINT, Seen.COMMA], looks[[Seen.EITHER_POINT, Seen.EITHER_COMMA]]
    found = convention_by_vote(looks[marks], table[marks], either.sum(), presumed and not either[1])
    return None if found is None else ".,"[found]


def date_order_by_vote(looks: np.ndarray, table: np.ndarray) -> str | None:
    orders = [Seen.DAY_FIRST, Seen.MONTH_FIRST]
    found = convention_by_vote(looks[orders], table[orders], looks[Seen.EITHER_ORDER], presumed=False)
    return None if found is None else ("dmy", "mdy")[found]
