"""A record of words looks like a header, so a name that the job file does not confirm may be a cell."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpstats_jobs._inputs.open_side import OpenSide


def unconfirmed_headers(sides: "Sequence[OpenSide]", same_rows: bool) -> "list[OpenSide]":
    """The sides whose columns' names must not be published."""
    unconfirmed = [
        one for one in sides if one.header_is_a_guess and not one.confirms_header(one.side.columns or ())
    ]
    matched_by_name = not same_rows and not any(side.plain for side in sides)
    one_header = matched_by_name or sides[0].dataset is sides[-1].dataset
    if one_header and len(unconfirmed) < len(sides):
        return []  # Either side confirms it for both.
    return unconfirmed


def stand_ins(sides: "Sequence[OpenSide]", same_rows: bool) -> dict[str | None, str]:
    """The positions to publish in place of those names."""
    return {
        name: f"#{side.table.index.find(name) + 1}"
        for side in unconfirmed_headers(sides, same_rows)
        for name in side.columns
        if side.confirms_header([name])
    }
