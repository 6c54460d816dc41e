"""The private drift test."""

from collections.abc import Iterable, Mapping
from typing import Any

from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.drift.columns import Chosen
from dpstats._result import Result


def drift_test(
    x: Any,
    y: Any,
    *,
    epsilon: float,
    tolerance: float = 0,
    alpha: float = 0.05,
    columns: Iterable[str | int] | None = None,
    by: Mapping[str | int, Iterable[Any]] | None = None,
    volume: float | None = None,
    unit: str | int | None = None,
    delta: float = 0.0,
    renyi_order: float | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Did any column move, from `x` to `y`, in more than a `tolerance` share of the records?

    The samples are arrays or tables of any kinds, and need no bounds or scales. `by`, such as
    `{"site": ["north", "south"]}`, lists public values of one column: each is a segment that is tested too.
    With `volume`, a change in the number of records, or of people's rows, by more than that share is also a
    rejection. `columns` names those to test. Without it, columns of dates are left out, since two exports
    always differ in them, and `result.left_out` lists them.

    After a rejection, `result.finding` says which column moved, which way, where and by how much. `epsilon`
    covers both, and protects whether a record (or, with `unit`, a person) is there at all, as well as its
    values. If no share moved by more than the tolerance, a false alarm has a chance of at most `alpha`.
    """
    given = {name: value for name, value in locals().items() if name not in ("x", "y", "columns", "engine")}
    return parse_test("drift", given).run((Chosen(x, columns), Chosen(y, columns)), engine)
