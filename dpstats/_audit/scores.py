"""Learnt scores of a run, each meant to grow with the likelihood ratio of input A to input B.

A poor score weakens the audit's bound, but cannot make it wrong.
"""

from collections.abc import Callable, Iterator

import numpy as np

Score = Callable[[np.ndarray], np.ndarray]

_MOST_RUNS = 20_000  # A side, for fitting a witness.
_MOST_BINS = 64
_CENTRES = 128
_BANDWIDTHS = (1.0, 0.25)  # Times the root of the number of columns.
_WIDEST_COVARIANCE = 512
_BLOCK = 8192


def learn_scores(
    a: np.ndarray, b: np.ndarray, names: list[str], rng: np.random.Generator
) -> Iterator[tuple[str, Score]]:
    """Scores fitted to the given runs, which are in random order, each with a description."""
    ratios = [_log_ratio(a[:, index], b[:, index], index) for index in range(a.shape[1])]
    for name, ratio in zip(names, ratios, strict=True):
        yield f"the estimated likelihood ratio of {name}", ratio

    a, b = a[:_MOST_RUNS], b[:_MOST_RUNS]
    pooled = np.concatenate([a, b])
    standardise = _standardiser(pooled)
    if len(names) > 1:
        yield (
            "the product of the columns' estimated likelihood ratios",
            lambda runs: sum((ratio(runs) for ratio in ratios), np.zeros(len(runs))),
        )
        yield "a linear witness function", _witness(a, b, standardise)
    centres = standardise(rng.choice(pooled, min(_CENTRES, len(pooled)), replace=False))
    for bandwidth in _BANDWIDTHS:
        features = _gaussian_features(standardise, centres, bandwidth**2 * len(names))
        yield "a kernel witness function", _witness(a, b, features)


def _log_ratio(a: np.ndarray, b: np.ndarray, index: int) -> Score:
    """A histogram's log ratio. A value that recurs has a bin to itself, which finds outputs left unnoised."""
    pooled = np.concatenate([a, b])
    values, counts = np.unique(pooled, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: 16 * _MOST_BINS]
    atoms = values[commonest[counts[commonest] >= 3]]
    levels = np.linspace(0, 1, min(_MOST_BINS, round(len(pooled) ** (1 / 3))) + 1)[1:-1]
    quantiles = np.quantile(pooled, levels, method="lower")
    # Cutting on both sides of an atom, through the two searches, isolates it.
    edges = np.unique(np.concatenate([quantiles, atoms]))
    atoms.sort()

    def bins(column: np.ndarray) -> np.ndarray:
        return np.searchsorted(edges, column, side="left") + np.searchsorted(atoms, column, side="right")

    size = len(edges) + len(atoms) + 1
    share_a, share_b = (np.bincount(bins(side), minlength=size) / len(side) for side in (a, b))
    prior = 1 / min(len(a), len(b))
    table = np.log((share_a + prior) / (share_b + prior))
    return lambda runs: table[bins(runs[:, index])]


def _standardiser(pooled: np.ndarray) -> Score:
    """Centre and scale each column in a way that no outlier can spoil or overflow."""
    centre = np.quantile(pooled, 0.5, axis=0, method="lower") / 2
    gaps = np.abs(pooled / 2 - centre)
    scale = np.quantile(gaps, 0.75, axis=0, method="higher")
    scale = np.where(scale > 0, scale, gaps.max(axis=0))
    scale[scale == 0] = 1

    def standardise(runs: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.clip((runs / 2 - centre) / scale, -8, 8)

    return standardise


def _gaussian_features(standardise: Score, centres: np.ndarray, squared_bandwidth: float) -> Score:
    def features(runs: np.ndarray) -> np.ndarray:
        points = standardise(runs)
        exponent = 2 * points @ centres.T - (points**2).sum(axis=1)[:, None] - (centres**2).sum(axis=1)
        return np.exp(np.maximum(exponent / squared_bandwidth, -50))

    return features


def _witness(a: np.ndarray, b: np.ndarray, features: Score) -> Score:
    """The difference of the two mean embeddings, whitened by their regularised covariance."""
    mapped = [features(a), features(b)]
    weights = mapped[0].mean(axis=0) - mapped[1].mean(axis=0)
    if len(weights) <= _WIDEST_COVARIANCE:
        centred = [side - side.mean(axis=0) for side in mapped]
        covariance = sum(side.T @ side / len(side) for side in centred)
        ridge = np.trace(covariance) / min(len(a), len(b)) + 1e-9
        weights = np.linalg.solve(covariance + ridge * np.eye(len(weights)), weights)

    def score(runs: np.ndarray) -> np.ndarray:
        blocks = [features(runs[low : low + _BLOCK]) @ weights for low in range(0, len(runs), _BLOCK)]
        return np.concatenate(blocks)

    return score
