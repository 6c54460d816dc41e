"""A bound on μ from the guesses of one training run (Mahloujifar, Melis and Chaudhuri, arXiv 2410.22235).

Let pᵢ be the chance of exactly i right guesses out of r, on m canaries. Flipping one coin turns i right
guesses into i − 1, so under μ-Gaussian privacy the sum of (r − i + 1) pᵢ₋₁ / m, over any set of counts, is at
least Φ(Φ⁻¹(s) − μ), where s is the sum of i pᵢ / m. If many right guesses were likely, so would be one fewer,
and so on down, until the chances add up to more than 1.
"""

from statistics import NormalDist

from dpstats._audit.bound import Count

_NORMAL = NormalDist()
_LARGEST = 16.0


def gaussian_bound(right: Count, canaries: int, error: float) -> float:
    """The largest μ under which so many right guesses have a chance below `error`."""
    low, high = 0.0, _LARGEST
    if 2 * right.hits <= right.runs or not _is_unlikely(right, canaries, error, low):
        return 0.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if _is_unlikely(right, canaries, error, middle) else (low, middle)
    return low


def _is_unlikely(right: Count, canaries: int, error: float, mu: float) -> bool:
    """`hits` and `misses` are the least shares of canaries that are guessed right, and wrong, so far."""
    hits, misses = (error * count / canaries for count in (right.hits, right.runs - right.hits))
    for count in range(right.hits - 1, -1, -1):
        more = _NORMAL.cdf(_NORMAL.inv_cdf(hits) - mu) - misses
        if more <= 1e-12 * misses:
            return False
        hits, misses = hits + more * count / (right.runs - count), misses + more
        if hits + misses > right.runs / canaries:
            return True
    return False
