"""The private rules test."""

from collections.abc import Iterable, Mapping
from typing import Any

from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._result import Result


def rules_test(
    table: Any,
    *,
    rules: Mapping[str, str | Mapping[str, Any]],
    epsilon: float,
    unit: str | int | None = None,
    by: Mapping[str | int, Iterable[Any]] | None = None,
    tolerance: float = 0,
    alpha: float = 0.05,
    delta: float = 0.0,
    renyi_order: float | None = None,
    engine: Engine | None = None,
) -> Result:
    """Do many people have a row that breaks one of `rules`?

    Each rule has a name. It is a filter that every row must pass, such as `"age is not missing"`, or one of
    `{"unique": ["claim_id"]}`, `{"column": "provider_id", "in": public_ids}` and `{"at_least": 1000}`. A
    share of people may break it: `tolerance`, or its own, as in `{"holds": "days <= 90", "tolerance": 0.05}`.
    `by` lists public values of some columns, and each is a segment that is tested too.

    After a rejection, `result.finding` names the rule, any segment, and the share of people. `epsilon` covers
    both, and protects whether a row (or, with `unit`, a person) is there at all. If the table keeps its
    rules, a false alarm has a chance of at most `alpha`.

    >>> rules_test(claims, rules={"order": "paid_on >= col(claimed_on)"}, epsilon=0.5, unit="member")
    """
    given = {name: value for name, value in locals().items() if name not in ("table", "engine")}
    return parse_test("rules", given).run([table], engine)
