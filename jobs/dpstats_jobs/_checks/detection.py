"""What a check could have detected, worked out when it is drawn so that a report needs no model."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from dpstats.extension import Procedure

if TYPE_CHECKING:
    from dpstats.extension import Result, Sample

_STATED_SIZES = [(records, records) for records in (1_000, 10_000, 100_000)]
_known: dict[str, list[dict[str, Any]]] = {}  # A backfill asks the same question every night.


def detection(
    procedure: Procedure, samples: "Sequence[Sample]", result: "Result", copies: int
) -> dict[str, Any] | None:
    """From the settings, the columns' kinds, and the sizes only if the result publishes them."""
    public = result.to_dict().get("sizes")
    sizes = [(public[0], public[-1])] if public else _STATED_SIZES
    x, y = samples
    question = repr(
        (procedure.test, procedure.given, x.columns or x.names, y.columns or y.names, sizes, copies)
    )
    if question not in _known:
        try:
            _known[question] = list(map(asdict, procedure.detectable(x, y, sizes, copies)))
        except (ValueError, ArithmeticError):  # Outside the model's range. The decision is already drawn.
            _known[question] = []
    return {"sizes_are_public": bool(public), "smallest": _known[question]} if _known[question] else None
