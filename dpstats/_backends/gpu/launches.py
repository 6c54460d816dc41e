"""From points on the host to sums on the host: what is copied to the card, and what runs there."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba import cuda
from numba.cuda.core import config

from dpstats._backends.backend import Block, Points, Profile
from dpstats._backends.cpu.correlator import fourier_tables, real_spectrum
from dpstats._backends.gpu import kernels
from dpstats._backends.gpu.runs import cut
from dpstats._execution.rows import spans
from dpstats.errors import RunError

THREADS, MOST_BLOCKS = 128, 2**20
CELLS = 2**25  # Numbers in a working array: 256 MiB, which takes far longer to fill than to launch.
_TURN = threading.Lock()

OnCard = Any  # A flat array in the card's memory.


@contextmanager
def _on_card() -> Iterator[None]:
    """One task at a time fills the card, so its memory need not grow with the threads that prepare tasks."""
    with _TURN:
        # Numba would warn of each launch that is too small to fill the card.
        warns, config.CUDA_LOW_OCCUPANCY_WARNINGS = config.CUDA_LOW_OCCUPANCY_WARNINGS, 0
        try:
            yield
        except Exception as error:
            raise RunError(f"The GPU failed with {type(error).__name__}: {error}") from error
        finally:
            config.CUDA_LOW_OCCUPANCY_WARNINGS = warns


def _launch(kernel: Any, items: int, *arguments: Any) -> None:
    threads = min(items, THREADS)
    kernel[min(-(-items // threads), MOST_BLOCKS), threads](items, *arguments)


def _flat(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """One spare entry keeps it from being empty, which would give a kernel no address."""
    return np.append(array.astype(dtype, copy=False), dtype(0))


def _side(points: Points, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Transposed, and padded so that a thread may read all its rows or columns from any point on."""
    stride = (
        -(-(len(points) + max(kernels.WARP * kernels.ROWS, kernels.COLUMNS)) // kernels.WARP) * kernels.WARP
    )
    numbers = np.zeros((coordinates.shape[1] + 1, stride))
    numbers[:-1, : len(points)], numbers[-1, : len(points)] = coordinates.T, points.weights
    codes = np.zeros((points.categories.shape[1], stride), np.int64)
    codes[:, : len(points)] = points.categories.T
    return numbers.ravel(), _flat(codes, np.int64), stride


def _operands(profile: Profile, left: Points, right: Points) -> list[Any]:
    """What `run_sums` and `fill_band` take before the rate."""
    a, b = profile.coordinates(left, right)
    sides = *_side(left, a), *_side(right, b)
    return [*sides, a.shape[1], profile.categories, profile.power == 2, profile.exponential]


def _uploaded(*arguments: Any) -> list[Any]:
    return [cuda.to_device(one) if isinstance(one, np.ndarray) else one for one in arguments]


def _rates(profile: Profile) -> list[float]:
    return (profile.rates / math.log(2) if profile.exponential else profile.rates).tolist()


def _add_rows(values: OnCard, width: int, edges: np.ndarray, transposed: bool) -> OnCard:
    out = cuda.device_array((len(edges) - 1) * width)
    _launch(kernels.add_rows, len(out), values, width, cuda.to_device(edges), transposed, out)
    return out


def tile(profile: Profile, left: Points, right: Points) -> np.ndarray:
    operands, out = _operands(profile, left, right), np.empty((len(profile.rates), len(left), len(right)))
    with _on_card():
        operands, values = _uploaded(*operands), cuda.device_array(out[0].size)
        for rate, one in zip(_rates(profile), out, strict=True):
            _launch(kernels.fill_band, one.size, *operands, rate, 0, len(right), 1, len(right), values)
            values.copy_to_host(one.reshape(-1))
    return out


def group_sums(
    profile: Profile, left: Points, right: Points, of_left: np.ndarray, of_right: np.ndarray
) -> np.ndarray:
    operands, rows = _operands(profile, left, right), len(left)
    (left_runs, left_groups), (right_runs, right_groups) = cut(of_left), cut(of_right)
    lanes = -(-rows // (kernels.WARP * kernels.ROWS)) * kernels.WARP
    out = np.empty((len(profile.rates), len(left_groups) - 1, len(right_groups) - 1))
    with _on_card():
        operands = _uploaded(*operands)
        for first, last in _whole_groups(right_groups, CELLS // rows):
            groups = right_groups[first : last + 1]
            edges, runs = cuda.to_device(right_runs[groups[0] : groups[-1] + 1]), int(groups[-1] - groups[0])
            of_runs = cuda.device_array(runs * rows)
            for rate, one in zip(_rates(profile), out, strict=True):
                _launch(kernels.run_sums, runs * lanes, *operands, rate, edges, rows, of_runs)
                sums = _add_rows(of_runs, rows, groups - groups[0], transposed=True)
                for of_rows in (left_runs, left_groups):
                    sums = _add_rows(sums, last - first, of_rows, transposed=False)
                one[:, first:last] = sums.copy_to_host().reshape(len(one), -1)
    return out


def _whole_groups(edges: np.ndarray, most: int) -> Iterator[tuple[int, int]]:
    """Spans of groups with at most so many runs between them, or else the fewest groups that have any."""
    first = 0
    while first < len(edges) - 1:
        fewest = edges[edges > edges[first]][0]
        last = int(np.searchsorted(edges, max(edges[first] + most, fewest), side="right")) - 1
        yield first, last
        first = last


def spectrum(profiles: Sequence[Profile], down: Block, across: Block) -> np.ndarray:
    """Half of a band's columns serve as imaginary parts, as in the CPU's `Correlator`."""
    sides = [_operands(*side) for side in zip(profiles, down.sides, across.sides, strict=True)]
    rows, columns, length = len(down.sides[0]), len(across.sides[0]), down.cycle
    radices, roots, _ = fourier_tables(length)
    half = max(1, min(CELLS // (2 * rows), -(-columns // 2)))
    found = []
    with _on_card():
        sides, roots = [_uploaded(*side) for side in sides], cuda.to_device(roots.flatten())
        *bands, spare = (cuda.device_array(2 * half * rows) for _ in range(3))
        sums = cuda.device_array(2 * kernels.WARP * rows)
        for rates in zip(*map(_rates, profiles), strict=True):
            for first, stop in spans(columns, 2 * half):
                used = -(-(stop - first) // 2)
                for index, (side, rate) in enumerate(zip(sides, rates, strict=True)):
                    band, size, where = bands[index], length, (first, stop, across.cycle, 2 * used)
                    _launch(kernels.fill_band, 2 * used * rows, *side, rate, *where, band)
                    for radix in radices.tolist():
                        _launch(
                            kernels.fourier_pass, used * rows // radix, band, used, size, radix, roots, spare
                        )
                        band, spare, size = spare, band, size // radix
                    bands[index] = band
                _launch(kernels.add_products, kernels.WARP * rows, *bands, used, first == 0, sums)
            found.append(sums.copy_to_host().view(complex).reshape(-1, length, kernels.WARP))
    return real_spectrum(np.array([one.sum(axis=2).sum(axis=0) for one in found]))


def add_features(
    frequencies: np.ndarray,
    multipliers: np.ndarray,
    reach: np.ndarray,
    points: Points,
    groups: np.ndarray,
    out: np.ndarray,
) -> None:
    order = np.argsort(groups, kind="stable")
    points, (present, numbers) = points.take(order), np.unique(groups[order], return_inverse=True)
    (runs, of_groups), count = cut(numbers), frequencies.shape[1]
    side = *_side(points, points.coordinates), len(frequencies), len(multipliers)
    tables = _flat(frequencies), _flat(multipliers, np.int64), _flat(reach)
    with _on_card():
        operands = _uploaded(*side, *tables, count)
        for first, last in _whole_groups(of_groups, CELLS // (2 * count)):
            some = of_groups[first : last + 1]
            edges = cuda.to_device(runs[some[0] : some[-1] + 1])
            of_runs = cuda.device_array(2 * count * (len(edges) - 1))
            _launch(kernels.feature_sums, count * (len(edges) - 1), *operands, edges, of_runs)
            sums = _add_rows(of_runs, 2 * count, some - some[0], transposed=False)
            out[present[first:last]] += sums.copy_to_host().reshape(last - first, -1)
