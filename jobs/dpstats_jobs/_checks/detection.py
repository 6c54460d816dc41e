"""What a check could have detected, worked out when it is drawn so that a report needs no model."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from dpstats.extension import Test

if TYPE_CHECKING:
    from dpstats._result import Result
    from dpstats.extension import Sample

_STATED_SIZES = [(records, records) for records in (1_000, 10_000, 100_000)]
_known: dict[str, list[dict[str, Any]]] = {}  # A backfill asks the same question every night.


def with_more_noise(procedure: Test[Any], multiplier: int) -> Test[Any]:
    """For estimates only. Noise for a multiple of the sensitivity is the noise of that fraction of ε."""
    options, whole = procedure.options, procedure.options.guarantee
    policy = replace(options.policy, guarantee=replace(whole, epsilon=whole.epsilon / multiplier))
    return replace(procedure, options=replace(options, policy=policy))


def detection(
    procedure: Test[Any], samples: "Sequence[Sample]", result: "Result", multiplier: int
) -> dict[str, Any] | None:
    """From the settings, the columns' kinds, and the sizes only if the result publishes them."""
    public = result.to_dict().get("sizes")
    sizes = [(public[0], public[-1])] if public else _STATED_SIZES
    columns = [one.columns or one.names for one in samples]
    question = repr((procedure.options.test, procedure.written, columns, sizes, multiplier))
    if question not in _known:
        weaker = with_more_noise(procedure, multiplier)
        try:
            prepared = weaker.prepare(samples)
            _known[question] = [asdict(one) for size in sizes if (one := weaker.detectable(prepared, size))]
        except (ValueError, ArithmeticError):  # Outside the model's range. The decision is already drawn.
            _known[question] = []
    return {"sizes_are_public": bool(public), "smallest": _known[question]} if _known[question] else None
