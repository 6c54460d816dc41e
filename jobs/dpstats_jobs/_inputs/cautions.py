"""Set-ups that a check accepts, but that the operator should hear about."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dpstats.errors import AssumptionWarning

if TYPE_CHECKING:
    from dpstats.extension import Sample
    from dpstats_jobs._inputs.open_side import OpenSide

_REFERENCE_MULTIPLE = 5


def unsettled_assumptions(sides: "Sequence[OpenSide]", unit: str | None, same_rows: bool) -> list[str]:
    """What the level or the guarantee rests on, and the job file could settle."""
    lacking = [
        side.dataset.name for side in sides if unit is not None and side.unit is None and not same_rows
    ]
    return [
        f"Dataset {name!r} has no column {unit!r}, so it must hold one row a person. If a person has several "
        "rows there, every night may be a false alarm."
        for name in dict.fromkeys(lacking)
    ]


def reference_advice(sides: "Sequence[OpenSide]", samples: "Sequence[Sample]", same_rows: bool) -> list[str]:
    return [
        f"The reference {side.dataset.name!r} is small and the same every night. If it is untypical by "
        "chance, false alarms repeat: α holds only on average over references. Use one with at least "
        f"{_REFERENCE_MULTIPLE} times a night's rows."
        for side, other, own, nightly in zip(sides, sides[::-1], samples, samples[::-1], strict=True)
        if other.dataset.dated and not (same_rows or side.dataset.dated)
        if own.rows.count < _REFERENCE_MULTIPLE * nightly.rows.count
    ]


def warn_of_dates(
    check: str, sides: "Sequence[OpenSide]", samples: "Sequence[Sample]", unit: str | None, same_rows: bool
) -> None:
    """Daily files often carry their own date, by which two days are sure to differ."""
    windows = {one.side.window if one.dataset.dated else None for one in sides}
    if same_rows or len(windows) == 1 or any(one.side.columns for one in sides):
        return
    columns = [column for sample in samples for column in sample.columns or ()]
    if dates := [one.name for one in columns if one.kind == "datetime" and one.name != unit]:
        may_be_a_cell = any(side.header_is_a_guess for side in sides)
        column = "a date column" if may_be_a_cell else f"the date column {dates[0]!r}"
        warnings.warn(
            f"Check {check!r} compares data of different dates, and tests {column}. "
            "If that follows the file's date, it will reject every night. Name the columns to test with "
            "columns = [...].",
            AssumptionWarning,
            stacklevel=2,
        )
