"""Every kernel against the CPU, on made-up points. A card or a compiler that disagrees is not used."""

from collections.abc import Iterator

import numpy as np

from dpstats._backends.backend import Block, Points, Profile
from dpstats._backends.cpu.backend import CPU
from dpstats._backends.gpu import kernels, launches

# Far below a fault in an index or a step in float32, and above what both sides' bounds allow here.
_EXACT = 1e-12
_FEATURES = 1e-4  # A CPU without fused multiply-add rounds them differently.


def disagreement() -> str | None:
    """The first result that is not the CPU's."""
    for name, found, expected, tolerance in _comparisons():
        if not np.all(np.abs(found - expected) <= tolerance * np.maximum(np.abs(expected), 1)):
            return name
    return None


def _comparisons() -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    random, cpu = np.random.default_rng(0), CPU()

    def points(count: int) -> Points:
        codes, weights = random.integers(3, size=(count, 1)) << 52, random.uniform(0.5, 1, count)
        return Points(random.normal(size=(count, 2)), codes, np.arange(count), weights)

    left, right = points(kernels.WARP * kernels.ROWS + 1), points(kernels.COLUMNS + 2)
    groups = left.owners // 3, np.minimum(right.owners, 1)
    shapes = (2, True), (1, True), (2, False)
    profiles = [Profile(power, exponential, np.array([0.4]), 2, 1, False) for power, exponential in shapes]
    for profile in profiles:
        sums = profile, left, right, *groups
        yield "kernel sums", launches.group_sums(*sums), cpu.group_sums(*sums), _EXACT
        tile = profile, left.take(slice(3)), right
        yield "kernel values", launches.tile(*tile), cpu.tile(*tile), _EXACT

    down, across = Block((points(6), points(6)), 6), Block((points(6), points(6)), 6)
    first, second = (cpu.tile(*side)[0] for side in zip(profiles, down.sides, across.sides, strict=False))
    products = [np.sum(first * np.roll(second, -shift, axis=(0, 1))) for shift in range(6)]
    yield "correlations", launches.spectrum(profiles[:2], down, across)[0], np.fft.rfft(products), _EXACT

    frequencies = random.normal(size=(2, 3))
    multipliers = random.integers(2**32, size=(1, 3), dtype=np.uint32)
    tables = frequencies, multipliers, np.abs(frequencies).max(axis=1)
    found, expected = np.zeros((2, 2, 6))
    right.coordinates[0] *= 1000  # Its phases are long, and take the other path.
    launches.add_features(*tables, right, groups[1], found)
    cpu.features(*tables)(right, groups[1], expected)
    yield "random features", found, expected, _FEATURES
