"""Raw statistics and p-values, for data that needs no protection. Nothing here is private.

Each function takes the options of its private twin, less those about privacy, plus `seed`, which fixes the
result on every engine alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpstats._data.samples.grouping import Samples
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.drift.columns import Chosen
from dpstats._hypotheses.drift.shown import DriftResult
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


def mmd_statistics(x: Any, y: Any, **options: Any) -> np.ndarray:
    """The observed MMD, then B permuted ones: shape (B + 1,), or (J, B + 1) for a grid or `per_column`."""
    return _statistics("mmd", (x, y), options)


def hsic_statistics(x: Any, y: Any, **options: Any) -> np.ndarray:
    """The observed HSIC, then B permuted ones: shape (B + 1,), or (J, B + 1) for a grid or `per_column`."""
    return _statistics("hsic", (x, y), options)


def drift_test(x: Any, y: Any, *, columns: Any = None, **options: Any) -> DriftResult:
    """Every column's gap, and the clearest change. It takes no `seed`: only a `unit` makes it random."""
    return _test("drift", (Chosen(x, columns), Chosen(y, columns)), options)


def mmd_test(x: Any, y: Any, **options: Any) -> Result:
    """The ordinary MMD permutation test."""
    return _test("mmd", (x, y), options)


def hsic_test(x: Any, y: Any, **options: Any) -> Result:
    """The ordinary HSIC permutation test."""
    return _test("hsic", (x, y), options)


def memorization_test(synthetic: Any, train: Any, holdout: Any, **options: Any) -> Any:
    """`reject`, and `copied`: which rows of `train` were copied, and to which rows of `synthetic`."""
    return _test("memorization", (train, holdout, synthetic), options)


def inference_test(synthetic: Any, train: Any, holdout: Any, **options: Any) -> Any:
    """`reject`, and the shares of `train` and of `holdout` whose `secret` is guessed right."""
    return _test("inference", (train, holdout, synthetic), options)


def groups_statistics(samples: Any, **options: Any) -> np.ndarray:
    """The observed spread of the groups, then B permuted ones, shaped as those of `mmd_statistics`."""
    groups = Samples.of(samples)
    return _statistics("groups", [groups], groups.named(options))


def groups_test(samples: Any, **options: Any) -> Result:
    """The ordinary permutation test of several groups."""
    groups = Samples.of(samples)
    return _test("groups", [groups], groups.named(options))


def _statistics(test: str, inputs: Sequence[Any], given: dict[str, Any]) -> np.ndarray:
    engine = given.pop("engine", None)
    with parse_test(test, given, private=False).measured(inputs, engine) as summary:
        assert isinstance(summary, PermutationSummary)
        values = summary.rounded()[0]
    return values[0] if len(values) == 1 else values


def _test(test: str, inputs: Sequence[Any], given: dict[str, Any]) -> Any:
    engine = given.pop("engine", None)
    return parse_test(test, given, private=False).run(inputs, engine)
