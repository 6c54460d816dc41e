"""The private rules test."""

from collections.abc import Iterable, Mapping
from typing import Any

from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._result import Result


@documented()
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
    """Test privately whether many people have a row that breaks a rule.

    The guarantee covers the decision and the finding, and whether a row (or, with `unit`, a person) is there
    at all. The test never says which rows broke a rule.

    Parameters
    ----------
    table : data frame
        A pandas, Arrow or Polars frame.
    rules : mapping
        Each rule under its name. A rule is one of these:

        - A filter that every row must pass, such as ``"age is not missing"`` or
          ``"paid_on >= col(claimed_on)"``. A missing cell breaks a comparison.
        - ``{"holds": "days <= 90", "tolerance": 0.05}``: a filter with a tolerance of its own.
        - ``{"unique": ["claim_id", "line"]}``: no key is repeated.
        - ``{"column": "provider_id", "in": public_ids}``: each key is in a public list or series.
        - ``{"at_least": 1000, "at_most": 5000}``: limits on the number of people.

        The two rules about keys ignore rows whose key is missing.
    unit : str or int, optional
        The column that identifies a person, who then is the record, and breaks a rule if any of their rows
        does.
    by : mapping, optional
        Columns and their public values, such as ``{"site": ["north", "south"]}``, with up to 1,000 values in
        all. Each value is a segment that is tested too.
    tolerance : float, default 0
        The share of people who may break a rule that has no tolerance of its own.

    Returns
    -------
    Result
        After a rejection, ``finding`` names the rule, any segment, and the share of people who break it.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import pandas as pd
    >>> import dpstats
    >>> claims = pd.DataFrame({"claim_id": range(5000), "paid": [20, 35, 50, -1] * 1250})
    >>> rules = {"one row a claim": {"unique": ["claim_id"]}, "no refunds": "paid >= 0"}
    >>> dpstats.rules_test(claims, rules=rules, epsilon=1).finding.rule
    'no refunds'
    """
    written = {name: value for name, value in locals().items() if name not in ("table", "engine")}
    return parse_test("rules", written).run([table], engine)
