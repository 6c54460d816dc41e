"""TCS-ME's locations and bandwidth: those with the largest statistic on the held-out rows."""

import math

import numpy as np
from scipy import optimize
from scipy.spatial.distance import pdist

RIDGE = 1e-5
_ITERATIONS = 25
_FARTHEST = 1e4  # In median distances. Rows beyond are pulled in, which keeps the search finite.
_LOG_RATES = (-3 * math.log(2), 4 * math.log(2))  # Of 1/h², against the median heuristic.


def choose_locations(
    x: np.ndarray, y: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Locations of shape (count, d), and the h of exp(−‖u‖²/h²). Rows are in random order, and paired."""
    centre = np.median(np.vstack([x, y]), axis=0)
    distances = pdist(np.vstack([x[:100], y[:100]]))
    spread = float(np.clip(np.median(distances[distances > 0]), 1e-90, 1e90)) if distances.any() else 1.0
    rows = np.clip((np.stack([x, y]) - centre) / spread, -_FARTHEST, _FARTHEST)
    # The search starts from Gaussians fitted to each sample, in turn.
    side = np.arange(count) % 2
    start = rows.mean(axis=1)[side] + rows.std(axis=1)[side] * random.standard_normal((count, x.shape[1]))
    found = optimize.minimize(
        negative_criterion,
        np.append(start, 0.0),
        args=(rows, np.vecdot(rows, rows)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_FARTHEST, _FARTHEST)] * start.size + [_LOG_RATES],
        options={"maxiter": _ITERATIONS},
    ).x
    return centre + spread * found[:-1].reshape(count, -1), spread * math.exp(-found[-1] / 2)


def negative_criterion(settings: np.ndarray, rows: np.ndarray, norms: np.ndarray) -> tuple[float, np.ndarray]:
    """−n wᵀ(Σ + ridge)⁻¹w and its gradient. `settings` is the locations, then log(1/h²)."""
    locations, rate = settings[:-1].reshape(-1, rows.shape[2]), math.exp(settings[-1])
    squared = np.maximum(norms[..., None] - 2 * rows @ locations.T + np.vecdot(locations, locations), 0)
    kernel = np.exp(-rate * squared)
    z = kernel[0] - kernel[1]
    mean = z.mean(axis=0)
    centred = z - mean
    direction = np.linalg.solve(centred.T @ centred / len(z) + RIDGE * np.eye(len(mean)), mean)
    by_z = 2 * np.outer(1 - centred @ direction, direction)
    by_exponent = np.stack([by_z, -by_z]) * kernel
    weights = by_exponent.sum(axis=(0, 1))
    pull = (by_exponent.transpose(0, 2, 1) @ rows).sum(axis=0) - weights[:, None] * locations
    gradient = np.append(2 * rate * pull, -rate * (by_exponent * squared).sum())
    return -len(z) * float(mean @ direction), -gradient
