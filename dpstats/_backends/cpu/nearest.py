"""Tiles of distances, reduced by their minimum."""

from collections.abc import Iterable

import numpy as np

from dpstats._backends.backend import Points
from dpstats._backends.cpu import loops
from dpstats._backends.cpu.arrays import padded
from dpstats._backends.cpu.compiled import read_only


def nearest_distances(points: Points, others: Iterable[Points]) -> np.ndarray:
    """Each point's squared distance to the nearest of `others`, by direct differences.

    A matrix product would be quicker for wide rows, but its rounding can depend on a point's neighbours.
    """
    across = [
        read_only(padded(part.T, loops.WIDE_PANEL, 8)) for part in (points.coordinates, points.categories)
    ]
    least = padded(np.full(len(points), np.inf), loops.WIDE_PANEL)
    for block in others:
        left = read_only(block.coordinates), read_only(block.categories)
        loops.keep_nearest(left, (across[0], across[1]), np.empty((0, 0)), least)
    return least[: len(points)]
