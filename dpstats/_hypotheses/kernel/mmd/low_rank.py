"""The bins' sums of one column's features lie near a few directions, and permutations need no others."""

import numpy as np

from dpstats._privacy.sensitivity import ROUNDOFF

MOST_DIRECTIONS = 48
_SKEW = 2.0**-44  # The most that a basis may be off orthonormal, as computed.


def in_few_directions(sums: np.ndarray, residual: float) -> np.ndarray:
    """The rows in a small basis that misses at most `residual` of them, in Frobenius norm; or as they are.

    Both conditions are checked, so the bounds hold however the basis was found.
    """
    mixtures = np.random.default_rng(0).standard_normal((MOST_DIRECTIONS, len(sums)))
    wide = np.linalg.qr((mixtures @ sums).T).Q
    _, lengths, axes = np.linalg.svd(sums @ wide, full_matrices=False)
    rank = max(1, int(np.count_nonzero(np.cumsum(lengths[::-1] ** 2) > residual**2 / 4)))
    basis = wide @ axes[:rank].T
    reduced = sums @ basis
    missed = np.linalg.norm(sums - reduced @ basis.T) + 2 * rank**2 * ROUNDOFF * np.linalg.norm(sums)
    holds = 1.01 * missed <= residual and np.linalg.norm(basis.T @ basis - np.eye(rank)) <= _SKEW
    return reduced if holds else sums


def basis_error(features: int) -> float:
    """What the basis and the product with it add to the error of a sum of features, per unit of weight."""
    return _SKEW + 2 * MOST_DIRECTIONS * features * ROUNDOFF
