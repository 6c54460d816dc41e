"""Scores of a row of numbers, fitted to grow with the likelihood ratio of input A to input B.

A poor score weakens the audit's bound, but cannot make it wrong.
"""

import functools
import importlib.util
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

Fitted = Callable[[np.ndarray], np.ndarray]
Fitter = Callable[[np.ndarray, np.ndarray, np.random.Generator], Fitted]

_CENTRES = 128
_WIDEST_COVARIANCE = 512
_MOST_KERNEL_RUNS = 20_000
_BLOCK = 8192


def has_classifiers() -> bool:
    """Without importing scikit-learn, which takes longer than a small audit."""
    try:
        return importlib.util.find_spec("sklearn") is not None
    except ImportError:
        return False


def standardiser(pooled: np.ndarray) -> Fitted:
    """Centre and scale each column in a way that no outlier can spoil or overflow. NaN goes to the centre."""
    some = pooled[:: max(1, len(pooled) // 4096)]
    some = np.where(np.isnan(some).all(axis=0), 0, some)
    quantile = np.nanquantile if np.isnan(some).any() else np.quantile
    centre = quantile(some, 0.5, axis=0, method="lower") / 2
    gaps = np.nan_to_num(np.abs(some / 2 - centre))
    scale = np.quantile(gaps, 0.75, axis=0, method="higher")
    scale = np.where(scale > 0, scale, gaps.max(axis=0))
    scale[scale == 0] = 1

    def standardise(rows: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            rows = np.clip((rows / 2 - centre) / scale, -8, 8)
        rows[np.isnan(rows)] = 0
        return rows

    return standardise


def linear_witness(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> Fitted:
    """The difference of the two means, whitened by the regularised covariance."""
    means = a.mean(axis=0), b.mean(axis=0)
    weights = means[0] - means[1]
    if len(weights) <= _WIDEST_COVARIANCE:
        covariance = sum(side.T @ side / len(side) for side in (a - means[0], b - means[1])) / 2
        ridge = np.trace(covariance) / min(len(a), len(b)) + 1e-9
        weights = np.linalg.solve(covariance + ridge * np.eye(len(weights)), weights)
    offset = (means[0] + means[1]) @ weights / 2
    return lambda rows: rows @ weights - offset


def kernel_witness(bandwidth: float, a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> Fitted:
    """The same for Gaussian kernel features. `bandwidth` is a multiple of the root of the rows' width."""
    a, b = a[:_MOST_KERNEL_RUNS], b[:_MOST_KERNEL_RUNS]
    centres = rng.choice(np.concatenate([a, b]), min(_CENTRES, len(a) + len(b)), replace=False)

    def features(rows: np.ndarray) -> np.ndarray:
        exponent = 2 * rows @ centres.T - (rows**2).sum(axis=1)[:, None] - (centres**2).sum(axis=1)
        return np.exp(np.maximum(exponent / (bandwidth**2 * rows.shape[1]), -50))

    witness = linear_witness(features(a), features(b), rng)
    return lambda rows: np.concatenate(
        [witness(features(rows[low : low + _BLOCK])) for low in range(0, len(rows), _BLOCK)]
    )


def logistic(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> Fitted:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = LogisticRegression(max_iter=50, tol=1e-5).fit(*_labelled(a, b))
    weights, offset = model.coef_[0], model.intercept_[0]
    return lambda rows: rows @ weights + offset


def boosted_trees(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> Fitted:
    from sklearn.ensemble import HistGradientBoostingClassifier

    model = HistGradientBoostingClassifier(
        learning_rate=0.3,
        max_iter=30,
        max_leaf_nodes=12,
        min_samples_leaf=max(20, len(a) // 200),
        l2_regularization=10.0,
        max_bins=63,
        early_stopping=True,
        n_iter_no_change=5,
        validation_fraction=0.15,
        random_state=int(rng.integers(2**31)),
    )
    with _single_threaded():
        model.fit(*_labelled(a, b))
    return functools.partial(_decision, model)


def _decision(model: Any, rows: np.ndarray) -> np.ndarray:
    with _single_threaded():
        return model.decision_function(rows)


def _labelled(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate([a, b]), np.arange(len(a) + len(b)) < len(a)


@functools.cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def _single_threaded() -> AbstractContextManager[Any]:
    """OpenMP's threads spin while they wait, which is ruinous when tasks already fill the cores."""
    return _openmp().limit(limits=1)
