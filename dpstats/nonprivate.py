"""Raw statistics and p-values, for data that needs no protection. Nothing here is private.

Each function takes the options of its private twin, less those about privacy.
"""

from collections.abc import Sequence
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from dpstats._data.samples.grouping import Samples
from dpstats._docstrings import documented
from dpstats._hypotheses import options_of, parse_test
from dpstats._hypotheses.drift import function as drift
from dpstats._hypotheses.drift.columns import Chosen
from dpstats._hypotheses.drift.shown import DriftResult
from dpstats._hypotheses.kernel import functions as kernel
from dpstats._hypotheses.synthetic import function as synthetic_tests
from dpstats._privacy.policy import Unprotected
from dpstats._procedure.nonprivate import Result
from dpstats._procedure.permuted import PermutationSummary

__all__ = [
    "DriftResult",
    "Result",
    "drift_test",
    "groups_statistics",
    "groups_test",
    "hsic_statistics",
    "hsic_test",
    "inference_test",
    "memorization_test",
    "mmd_statistics",
    "mmd_test",
]

_options = partial(options_of, policy=Unprotected, without=["groups"])
_UNPROTECTED = """
seed : int, optional
    Fixes the result, on every engine alike. By default each call draws fresh permutations.
scale : float, array_like, mapping or "private", optional
    Divisors of the numeric columns: one for all, one for each, or ``{name: scale}``. "private" estimates them
    from the data, here without noise, and is the default for numbers without `bounds`.
size : int or pair of ints, optional
    Take a random subset of this many records, of both samples or of each.
per_column : bool, default False
    Compute one statistic for each column.
"""


@documented(_UNPROTECTED, kernel.mmd_test, options=_options("mmd"))
def mmd_statistics(x: Any, y: Any, **options: Any) -> np.ndarray:
    """Compute the MMD of two samples, and of their permutations, with no privacy.

    Returns
    -------
    numpy.ndarray
        The observed statistic, and then the B permuted ones, so of shape (B + 1,). For the J statistics of a
        grid or of `per_column`, the shape is (J, B + 1).

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> statistics = dpstats.nonprivate.mmd_statistics(x, y + 2, n_permutations=99, seed=0)
    >>> statistics.shape, int(statistics.argmax())
    ((100,), 0)
    """
    return _statistics("mmd", (x, y), options)


@documented(_UNPROTECTED, kernel.hsic_test, options=_options("hsic"))
def hsic_statistics(x: Any, y: Any, **options: Any) -> np.ndarray:
    """Compute the HSIC of paired samples, and of their permutations, with no privacy.

    Returns
    -------
    numpy.ndarray
        The observed statistic, and then the B permuted ones, so of shape (B + 1,). For the J statistics of a
        grid or of `per_column`, the shape is (J, B + 1).

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> dpstats.nonprivate.hsic_statistics(x, y, bandwidth=[0.5, 2], n_permutations=99).shape
    (2, 100)
    """
    return _statistics("hsic", (x, y), options)


@documented(drift.drift_test, options=_options("drift"))
def drift_test(x: Any, y: Any, *, columns: Any = None, **options: Any) -> DriftResult:
    """Measure how far every column moved between two samples, with no privacy.

    It takes no seed, since only a `unit` makes it random.

    Returns
    -------
    DriftResult
        Every column's gap, the columns that moved, and the clearest change.

    Examples
    --------
    >>> import dpstats
    >>> result = dpstats.nonprivate.drift_test(range(1000), range(500, 1500))
    >>> result.moved, result.finding.change
    (('0',), 'higher')
    """
    return _test("drift", (Chosen(x, columns), Chosen(y, columns)), options)


@documented(_UNPROTECTED, kernel.mmd_test, options=_options("mmd"))
def mmd_test(x: Any, y: Any, **options: Any) -> Result:
    """Run the ordinary MMD permutation test of whether two samples differ.

    Returns
    -------
    dpstats.nonprivate.Result
        The ``statistic``, its ``pvalue`` and ``reject``. They are not fit to publish.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> dpstats.nonprivate.mmd_test(x, y + 2, seed=0).pvalue
    0.0005
    """
    return _test("mmd", (x, y), options)


@documented(_UNPROTECTED, kernel.hsic_test, options=_options("hsic"))
def hsic_test(x: Any, y: Any, **options: Any) -> Result:
    """Run the ordinary HSIC permutation test of whether two sets of variables are dependent.

    Returns
    -------
    dpstats.nonprivate.Result
        The ``statistic``, its ``pvalue`` and ``reject``. They are not fit to publish.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> dpstats.nonprivate.hsic_test(x, x + y, seed=0).reject
    True
    """
    return _test("hsic", (x, y), options)


@documented(synthetic_tests.memorization_test, options=_options("memorization"))
def memorization_test(synthetic: Any, train: Any, holdout: Any, **options: Any) -> Any:
    """List the training rows that a synthetic table has copied, with no privacy.

    Returns
    -------
    object
        A result that prints in words, and has ``to_dict()`` and these fields:

        - ``reject``: whether the table is closer to its training records than to others.
        - ``share``: the share of the training records that is closer.
        - ``copied``: a mapping from each copied row of `train` to its row of `synthetic`, both counted from
          0.
        - ``distance``: how near a copy is, in the synthetic table's standard deviations.
        - ``by_chance``: how many holdout records are as near. About so many of the list are innocent.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> train, holdout = np.random.default_rng(0).normal(size=(2, 500, 4))
    >>> dpstats.nonprivate.memorization_test(train[100:], train, holdout).copied[100]
    0
    """
    return _test("memorization", (train, holdout, synthetic), options)


@documented(synthetic_tests.inference_test, options=_options("inference") | {"secret": Parameter.empty})
def inference_test(synthetic: Any, train: Any, holdout: Any, **options: Any) -> Any:
    """Measure how well a synthetic table gives away a column of its training records, with no privacy.

    Returns
    -------
    object
        A result that prints in words, and has ``to_dict()`` and these fields:

        - ``reject``: whether the guess works better for the training records than for the others.
        - ``train`` and ``holdout``: the share of each sample whose `secret` is guessed right.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dpstats
    >>> values = np.random.default_rng(0).normal(size=(2, 1000, 3))
    >>> train, holdout = (pd.DataFrame(one, columns=["age", "hours", "pay"]) for one in values)
    >>> dpstats.nonprivate.inference_test(train.copy(), train, holdout, secret="pay").train
    1.0
    """
    return _test("inference", (train, holdout, synthetic), options)


@documented(_UNPROTECTED, kernel.groups_test, options=_options("groups"))
def groups_statistics(samples: Any, **options: Any) -> np.ndarray:
    """Compute the spread of several groups, and of their permutations, with no privacy.

    Returns
    -------
    numpy.ndarray
        The observed statistic, and then the B permuted ones, so of shape (B + 1,). For the J statistics of a
        grid or of `per_column`, the shape is (J, B + 1).

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> dpstats.nonprivate.groups_statistics([x, y], n_permutations=99).shape
    (100,)
    """
    groups = Samples.of(samples)
    return _statistics("groups", [groups], groups.named(options))


@documented(_UNPROTECTED, kernel.groups_test, options=_options("groups"))
def groups_test(samples: Any, **options: Any) -> Result:
    """Run the ordinary permutation test of whether several samples differ.

    Returns
    -------
    dpstats.nonprivate.Result
        The ``statistic``, its ``pvalue`` and ``reject``. They are not fit to publish.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> dpstats.nonprivate.groups_test({"north": x, "south": y + 2}, seed=0).reject
    True
    """
    groups = Samples.of(samples)
    return _test("groups", [groups], groups.named(options))


def _statistics(test: str, inputs: Sequence[Any], written: dict[str, Any]) -> np.ndarray:
    engine = written.pop("engine", None)
    with parse_test(test, written, private=False).measured(inputs, engine) as summary:
        assert isinstance(summary, PermutationSummary)
        values = summary.rounded()[0]
    return values[0] if len(values) == 1 else values


def _test(test: str, inputs: Sequence[Any], written: dict[str, Any]) -> Any:
    engine = written.pop("engine", None)
    return parse_test(test, written, private=False).run(inputs, engine)
