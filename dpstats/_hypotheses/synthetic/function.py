"""The private tests of whether a synthetic table gives its training records away."""

from collections.abc import Sequence
from typing import Any

from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._result import Result

_INPUTS = "synthetic", "train", "holdout", "engine"


def memorization_test(
    synthetic: Any,
    train: Any,
    holdout: Any,
    *,
    epsilon: float,
    tolerance: float = 0,
    alpha: float = 0.05,
    unit: str | None = None,
    delta: float = 0.0,
    renyi_order: float | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Is `synthetic` closer to the records of `train`, which its generator saw, than to those of `holdout`?

    The three are arrays, or tables of any kinds; the columns of `synthetic` are tested. With a `tolerance`,
    the test rejects only if more than that share of the training records is closer. After a rejection,
    `result.finding.share` estimates the share.

    `epsilon` protects each training and holdout record (or, with `unit`, each person), and whether it is
    there at all. The synthetic table counts as public. If the two real samples come from one population and
    the generator has learnt nothing particular to `train`, a false alarm has a chance of at most `alpha`.
    That needs a `unit` wherever a person has several rows.
    """
    given = {name: value for name, value in locals().items() if name not in _INPUTS}
    return parse_test("memorization", given).run((train, holdout, synthetic), engine)


def inference_test(
    synthetic: Any,
    train: Any,
    holdout: Any,
    *,
    secret: str,
    epsilon: float,
    known: Sequence[str] | None = None,
    tolerance: float = 0,
    alpha: float = 0.05,
    unit: str | None = None,
    delta: float = 0.0,
    renyi_order: float | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Does `synthetic` give away the column `secret` of `train`, more than that of `holdout`?

    Each record's secret is guessed from the synthetic row that is nearest in the `known` columns, by default
    all the others. A number is right within 5% of its standard deviation. After a rejection,
    `result.finding.share` estimates how many more of the training records are guessed right.
    The rest is as in `memorization_test`.
    """
    given = {name: value for name, value in locals().items() if name not in _INPUTS}
    return parse_test("inference", given).run((train, holdout, synthetic), engine)
