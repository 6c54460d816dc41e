"""The two samples of one run: perturbed uniforms, or draws from two pools of real or generated records."""

from dataclasses import dataclass

import numpy as np

from dpstats.extension import Rows
from dpstats_jobs._reproduce.panels import Point

_STRETCH = 4  # The authors test the samples times 4, at the default bandwidth.


@dataclass(frozen=True, repr=False)
class Pools:
    """Records of two kinds. The second sample is the first kind, corrupted by the second."""

    first: Rows
    second: Rows
    scale: float | np.ndarray
    label: str  # What tables and figures call the data.

    def draw(self, point: Point, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """With replacement, so that without corruption the null hypothesis holds exactly."""
        corrupted = int(random.binomial(point.m, point.signal))
        y = [_choose(self.first, point.m - corrupted, random), _choose(self.second, corrupted, random)]
        return _choose(self.first, point.n, random), np.concatenate(y)


def _choose(pool: Rows, count: int, random: np.random.Generator) -> np.ndarray:
    rows = random.integers(pool.count, size=count)
    if pool.count * pool.width <= 2**20:
        return pool.read(0, pool.count)[rows]
    return np.concatenate([pool.read(0, 0), *(pool.read(row, row + 1) for row in rows.tolist())])


def perturbation(u: np.ndarray) -> np.ndarray:
    """A smooth bump of height 1 on (0, 1/2), and its negative on (1/2, 1)."""
    inside = 1 - (4 * (u % 0.5) - 1) ** 2
    return np.where(u < 0.5, 1, -1) * np.exp(1 - 1 / np.maximum(inside, 1e-3))


def perturbed_uniform(count: int, d: int, amplitude: float, random: np.random.Generator) -> np.ndarray:
    """From the density 1 + amplitude · Π perturbation(uᵢ) on the unit cube, by rejection."""
    kept = np.empty((0, d))
    while len(kept) < count:
        tried = random.random((count, d))
        density = 1 + amplitude * perturbation(tried).prod(axis=1)
        kept = np.vstack([kept, tried[random.random(count) * (1 + amplitude) < density]])
    return kept[:count]


def draw_uniform(point: Point, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """As in the authors' runs, only the first coordinates are perturbed, whatever d is."""
    x, y = random.random((point.n, point.d)), random.random((point.m, point.d))
    if not point.is_hsic:
        y[:, :1] = perturbed_uniform(point.m, 1, point.signal, random)
    else:
        x[:, 0], y[:, 0] = perturbed_uniform(point.n, 2, point.signal, random).T
    return _STRETCH * x, _STRETCH * y
