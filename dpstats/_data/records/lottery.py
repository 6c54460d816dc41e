"""Which of a person's rows may become their record. docs/proofs/privacy.md has the proofs, under "People".

A record's chance of being kept must not depend on where else its person appears. Otherwise newcomers would
weigh more than regulars, and a membership that merely turns over would look like a change.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dpstats._data.sample import Sample
from dpstats._privacy.secret import Secret


@dataclass(frozen=True, eq=False, repr=False)
class Lottery:
    """The rows lie in cells: the dates of each sample in turn, or the groups. A period is a run of cells."""

    sides: np.ndarray  # Of each cell: its sample, 0 or 1.
    periods: np.ndarray  # Of each cell: its period within that sample. Rows of period -1 are never taken.
    by_coin: bool = False  # A person draws a sample too, blind to where they appear.
    tickets: int = 1  # Otherwise a person with r rows is kept with a chance of r in so many.

    @classmethod
    def of(cls, x: Sample, y: Sample, both_have_units: bool) -> Self:
        sides = np.repeat([0, 1], [len(x.dates) or 1, len(y.dates) or 1])
        if x.is_apart_from(y):
            return cls(sides, 0 * sides)
        over_time = bool(x.days and y.days) and x.days != y.days
        length = (
            _period_length(*([day.toordinal() for day in one.days] for one in (x, y))) if over_time else 1
        )
        pooled = [x.days == y.days or (one.partition is not None and not over_time) for one in (x, y)]
        periods = [
            np.arange(len(one.dates) or 1) // length * (not whole)
            for one, whole in zip((x, y), pooled, strict=True)
        ]
        return cls(sides, np.concatenate(periods), over_time and both_have_units, 1 + both_have_units)

    @classmethod
    def of_groups(cls, groups: int) -> Self:
        """A last cell holds the rows of no listed group."""
        return cls(np.zeros(groups + 1, int), np.append(np.zeros(groups, int), -1), tickets=groups)

    @property
    def for_everyone(self) -> "Lottery":
        """Without blanks. It is right where nobody is in two periods."""
        return Lottery(self.sides, np.minimum(self.periods, 0))

    @property
    def has_blanks(self) -> bool:
        return self.by_coin or self.tickets > 1 or self.periods.max() > 0

    def admits(
        self, identities: np.ndarray, person: np.ndarray, cells: np.ndarray, secret: Secret
    ) -> np.ndarray:
        """For each row, given its cell and the place of its person among the `identities`."""
        sides, periods = self.sides[cells], self.periods[cells]
        if not self.has_blanks:
            return periods == 0
        *of_periods, last = _uniform(identities, secret)
        counts = (self.periods[self.sides == side].max(initial=0) + 1 for side in (0, 1))
        drawn = np.array([(draw * count).astype(int) for draw, count in zip(of_periods, counts, strict=True)])
        admitted = periods == drawn[sides, person]
        if self.by_coin:
            return admitted & (sides == (last < 0.5)[person])
        return admitted & (last * self.tickets < np.bincount(person, admitted, len(identities)))[person]


def _period_length(x: Sequence[int], y: Sequence[int]) -> int:
    """The most dates a period can have, if all periods are to be shifts of one another in time."""
    common = math.gcd(len(x), len(y))
    runs = (np.reshape([*x, *y], (-1, length)) for length in range(common, 0, -1) if common % length == 0)
    return next(days.shape[1] for days in runs if (np.diff(days) == np.diff(days[0])).all())


def _uniform(identities: np.ndarray, secret: Secret) -> np.ndarray:
    """Three numbers in [0, 1) for each person, whatever task they fall in: SplitMix64's mixer, keyed twice.

    Privacy holds for any function of the identity. Only the level needs these to look random.
    """
    bits = identities
    for keys in secret.stream("lottery").bit_generator.random_raw((2, 3, 1)):
        bits = bits + keys
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return (bits >> np.uint64(11)) * 2.0**-53
