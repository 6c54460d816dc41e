"""The private tests of whether a synthetic table gives its training records away."""

from collections.abc import Sequence
from typing import Any

from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._result import Result

_INPUTS = "synthetic", "train", "holdout", "engine"


@documented()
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
    """Test privately whether a synthetic table is closer to its training records than to others.

    The guarantee covers each training and holdout record, and whether it is there at all. The false-alarm
    rate holds if the two real samples come from one population and the generator has learnt nothing
    particular to `train`.

    Parameters
    ----------
    synthetic : array_like or data frame
        The synthetic table, which counts as public. Its columns are the ones that are tested.
    train : array_like or data frame
        The real records that the generator saw.
    holdout : array_like or data frame
        Real records of the same population that it did not see.
    tolerance : float, default 0
        The share of the training records that may be closer without a rejection. Any fitted generator is
        slightly closer to its training data, so give large tables a tolerance if only gross copying matters.
    unit : str, optional
        The column that identifies a person in `train` and `holdout`. One random row stands for each person.
        Give it wherever a person has several rows. The synthetic table need not have it.

    Returns
    -------
    Result
        After a rejection, ``finding.share`` estimates the share of the training records that is closer.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    This generator only adds a little noise to its training records:

    >>> import numpy as np
    >>> import dpstats
    >>> train, holdout, noise = np.random.default_rng(0).normal(size=(3, 1000, 4))
    >>> dpstats.memorization_test(train + noise / 1000, train, holdout, epsilon=1).reject
    True
    """
    written = {name: value for name, value in locals().items() if name not in _INPUTS}
    return parse_test("memorization", written).run((train, holdout, synthetic), engine)


@documented(memorization_test)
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
    """Test privately whether a synthetic table gives away a column of its training records.

    Each real record's `secret` is guessed from the synthetic row that is nearest in the `known` columns. The
    test rejects if that works better for `train` than for `holdout`. Its guarantee and its false-alarm rate
    are those of `memorization_test`.

    Parameters
    ----------
    secret : str
        The column to guess. A guess of a number is right within 5% of the column's standard deviation.
    known : sequence of str, optional
        The columns that a guess may use. The default is all the others.
    tolerance : float, default 0
        The further share of the training records that may be guessed right without a rejection.

    Returns
    -------
    Result
        After a rejection, ``finding.share`` estimates how many more of the training records are guessed
        right.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dpstats
    >>> values = np.random.default_rng(0).normal(size=(2, 1000, 3))
    >>> train, holdout = (pd.DataFrame(one, columns=["age", "hours", "pay"]) for one in values)
    >>> print(dpstats.inference_test(train.copy(), train, holdout, secret="pay", epsilon=1).finding)
    The synthetic table gives away pay: it is guessed right for about ...% more of its training records ...
    """
    written = {name: value for name, value in locals().items() if name not in _INPUTS}
    return parse_test("inference", written).run((train, holdout, synthetic), engine)
