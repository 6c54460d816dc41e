"""Two samples of the same people, matched by position or by their unit."""

import numpy as np

from dpstats._data.records.partition import Levels
from dpstats._data.records.people import match_people
from dpstats._data.sample import Sample
from dpstats._data.samples.pairing import Pair, Records, pair_up, with_unit
from dpstats._execution.engine import Workspace
from dpstats._privacy.secret import Secret
from dpstats.errors import DataError


def match_up(x: Sample, y: Sample, unit: str | None) -> Pair:
    pair = pair_up(x, y, False, unit)
    if unit is not None:
        if None in pair.units:
            side = "xy"[pair.units.index(None)]
            raise DataError(f"A paired test matches rows by the unit column {unit!r}. Add it to {side}.")
        return _ByUnit(pair.x, pair.y, pair.units, paired=True, left_out=pair.left_out)
    if x.selected or y.selected or max(len(x.dates), len(y.dates)) > 1:
        raise DataError(
            "A paired test cannot match rows by position after a split or a filter, or over several dates. "
            "Name a unit column, which identifies each person, to match them by."
        )
    if x.rows.count != y.rows.count:
        raise DataError(
            f"x has {x.rows.count} rows and y has {y.rows.count}. A paired test needs one row of each for "
            "every person. If some are missing, name a unit column to match the rows by."
        )
    return Pair(pair.x, pair.y, pair.units, paired=True, left_out=pair.left_out)


class _ByUnit(Pair):
    def records(
        self, workspace: Workspace, slots: int, secret: Secret, groups: Levels | None = None
    ) -> Records:
        sides = zip((self.x, self.y), self.units, strict=True)
        x, y = match_people(workspace, [with_unit(workspace, one.rows, unit) for one, unit in sides], secret)
        if x.count < 2:
            raise DataError(
                "Fewer than 2 people are in both samples, which is too few for a paired test. Check that "
                "the unit column writes each person's identifier the same way in both."
            )
        return Records(x, y, np.array([[x.count], [y.count]]))
