"""What a test will take, from shapes alone. docs/scaling.md gives the formulas, and how near they come."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from dpstats._backends.cpu.lanes import BUSY_BYTES
from dpstats._execution.engine import Engine, Resources
from dpstats._execution.rows import Rows
from dpstats._kernels.kernel import Kernel
from dpstats._plan import Plan
from dpstats._schemes.scheme import Design, Kernels, Scheme, triangle
from dpstats._schemes.uniform import BATCH, WORD, batches
from dpstats.errors import OptionError

# Seconds on one core, fitted with `python -m benchmarks.scaling model`.
_NARROW = 256 / BUSY_BYTES  # Vector arithmetic takes twice as long without AVX-512.
_EXP = 0.45e-9 * _NARROW  # One kernel value, given the distance.
_DIFFERENCE = 0.05e-9 * _NARROW  # One coordinate of a distance or a phase.
_PRODUCT = 0.035e-9 * _NARROW  # One multiply-and-add within a matrix product.
_TABLED = 0.01e-9 * _NARROW  # One entry of a quadratic form in bits, from tables of partial sums.
_WAVE = 0.4e-9 * _NARROW  # The sine and cosine of one phase.
_FFT = 3.5e-9  # One value through a transform.
_GATHER = 0.35e-9  # One value from a permuted place.
_ENCODE = 3e-9  # One cell, clipped and scaled.
_DRAW = 12e-9  # One random position or frequency.
_INPUT_BYTE = 2e-9  # Read, decompressed and checked.
_SCRATCH_BYTE = 0.8e-9  # Written or read.
_READ = 50e-6  # One range of a scratch chunk on a disk.


@dataclass(frozen=True)
class Cost:
    tasks: int = 0
    stages: int = 0  # Sets of tasks, each of which waits for the one before.
    core_seconds: float = 0.0
    bytes_read: int = 0  # By tasks, from the input and from scratch.
    bytes_shuffled: int = 0
    scratch_bytes: int = 0
    task_bytes: int = 0  # The most that one task holds.
    driver_bytes: int = 0  # The most that the driver holds of results and of tables of positions.

    def __add__(self, other: "Cost") -> "Cost":
        """One after the other."""
        peaks = ("task_bytes", "driver_bytes")
        pairs = {name: (value, getattr(other, name)) for name, value in vars(self).items()}
        return Cost(**{name: max(pair) if name in peaks else sum(pair) for name, pair in pairs.items()})

    def times(self, count: int) -> "Cost":
        repeated = {name: count * value for name, value in vars(self).items()}
        return replace(Cost(**repeated), task_bytes=self.task_bytes, driver_bytes=self.driver_bytes)

    def worker_bytes(self, resources: Resources) -> int:
        return self.task_bytes + resources.reserved

    def seconds(self, resources: Resources, engine: Engine) -> float:
        """On the clock, start-up aside."""
        busy = max(1.0, min(resources.slots, self.tasks / max(self.stages, 1)))
        return self.core_seconds / busy + self.tasks * engine.task_seconds + self.stages * engine.work_seconds


def estimate(plan: Plan, scheme: Scheme, per_column: bool, x: Rows, y: Rows) -> Cost:
    """Staging, and every statistic of `scheme`. Only the shapes of `x` and `y` are used."""
    design, name = scheme.design, type(scheme).__name__
    kernels = plan.kernels(per_column)
    each = _STATISTICS[name](scheme, kernels[0], (_size(x) + _size(y)) // _records(plan))
    total = each.times(len(kernels))
    if name == "FeatureBins":
        total += Cost(core_seconds=total.bytes_read * _INPUT_BYTE)
    else:
        total += Cost(core_seconds=total.bytes_read * _SCRATCH_BYTE)
        total += shuffle_cost(x, design.resources) + shuffle_cost(y, design.resources)
    if name in ("UniformMMD", "FeatureUniformMMD"):
        total += _permutations(design, -(-(design.n + design.m) // WORD) * WORD, 1 / 8, 2 * (BATCH + 32))
    elif name == "UniformHSIC":
        total += _permutations(design, design.n, 2 if design.n <= 2**16 else 4, 16 * BATCH)
    # A compressed chunk is decoded whole, whichever of its rows are wanted.
    return total + Cost(task_bytes=2 * max(_chunk_sizes(x, y), default=0))


def shuffle_cost(rows: Rows, resources: Resources) -> Cost:
    """Every row once through the exchange: for the deal, or to bring each person's rows together."""
    step = min(rows.rows_within(resources.block_bytes * rows.width // (rows.width + 4)), rows.count)
    blocks, size = -(-rows.count // step), _size(rows)
    spilled = 0 if blocks == 1 else size + 8 * rows.count
    moving = size * _INPUT_BYTE + (3 * spilled + 2 * size) * _SCRATCH_BYTE + blocks**2 * _READ
    return Cost(
        tasks=blocks if blocks == 1 else 2 * blocks,
        stages=1 if blocks == 1 else 2,
        core_seconds=moving + 5 * rows.count * _DRAW,
        bytes_read=size + spilled,
        bytes_shuffled=spilled,
        scratch_bytes=size + spilled,
        task_bytes=step * (3 * size // rows.count + 40),
        driver_bytes=16 * blocks**2,
    )


def shortfalls(cost: Cost, resources: Resources, scratch_room: int | None) -> list[str]:
    """Why a job cannot run, with what it needs and what there is."""
    found = []
    if cost.worker_bytes(resources) > resources.memory:
        found.append(
            f"This job needs {amount(cost.worker_bytes(resources))} of memory for each task, and a task has "
            f"{amount(resources.memory)}. Use fewer or larger workers, smaller Zarr chunks, or the default "
            "method, n_features and permutations."
        )
    if scratch_room is not None and cost.scratch_bytes > scratch_room:
        found.append(
            f"This job needs {amount(cost.scratch_bytes)} of scratch, and {amount(scratch_room)} is free. "
            "Free some space, or choose another place with scratch (--scratch)."
        )
    return found


def require_fit(cost: Cost, resources: Resources, engine: Engine) -> None:
    if found := shortfalls(cost, resources, engine.scratch_room()):
        raise OptionError(" ".join(found))


def amount(size: float) -> str:
    power = min(int(math.log2(max(size, 1)) // 10), 5)
    value = size / 1024**power
    unit = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")[power]
    return f"{value:,.{0 if value >= 100 or not power else 1}f} {unit}"


def _size(rows: Rows) -> int:
    return rows.count * rows.width * rows.dtype.itemsize


def _records(plan: Plan) -> int:
    return plan.n + plan.m if plan.options.test == "mmd" else plan.n


def _chunk_sizes(*sources: Rows) -> Iterator[int]:
    for source in sources:
        yield getattr(source, "chunk_bytes", 0)
        yield from _chunk_sizes(*getattr(source, "parts", ()))


def _permutations(design: Design, records: int, stored: float, held: int) -> Cost:
    count = batches(design.permutations)
    drawn = count * BATCH * records
    return Cost(count, 1, drawn * _DRAW, scratch_bytes=int(drawn * stored), task_bytes=records * held)


def _pair(kernel: Kernel) -> float:
    """Seconds for the kernel between two records, at every bandwidth."""
    coordinate = _PRODUCT if kernel.wide and kernel.family.power == 2 else _DIFFERENCE
    return kernel.encoding.slots**2 * (len(kernel) * _EXP + kernel.encoding.columns * coordinate)


def _encoding(kernels: Kernels) -> float:
    return sum(kernel.encoding.record_bytes for kernel in kernels) / 8 * _ENCODE


def _features(kernel: Kernel, size: int, rows: int, maps: int) -> float:
    """Seconds for `size` features of `rows` records, by tasks that draw `maps` maps between them."""
    encoding = kernel.encoding
    each = encoding.slots * size / 2 * (_WAVE + encoding.columns * _DIFFERENCE) + _encoding((kernel,))
    return rows * each + maps * 3 * encoding.dimension * size / 2 * _DRAW


def _map_bytes(kernel: Kernel, size: int) -> int:
    return 8 * kernel.encoding.dimension * size


def _tiles(design: Design, kernels: Kernels, rows: int, tile: int, row_bytes: int, cell_bytes: int) -> Cost:
    blocks = -(-rows // tile)
    return Cost(
        tasks=triangle(blocks),
        stages=1,
        core_seconds=rows**2 / 2 * sum(map(_pair, kernels)) + blocks * rows * _encoding(kernels),
        bytes_read=blocks * rows * row_bytes,
        task_bytes=3 * tile * design.record_bytes + tile**2 * (cell_bytes + design.distance_bytes),
    )


def _bins(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, cells = scheme.design, scheme.design.bandwidths * scheme.binning.groups**2
    tiles = _tiles(design, kernels, design.n + design.m, scheme.tile, row_bytes, 0)
    return tiles + Cost(core_seconds=cells * design.permutations * _PRODUCT, driver_bytes=16 * cells)


def _uniform_mmd(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, count = scheme.design, batches(scheme.design.permutations) * BATCH
    rows = design.n + design.m
    forms = rows**2 / 2 * count * (design.bandwidths * _TABLED + 6 * _GATHER / scheme.tile)
    tiles = _tiles(design, kernels, rows, scheme.tile, row_bytes + count // 8, 8 * design.bandwidths)
    return tiles + Cost(core_seconds=forms, driver_bytes=8 * design.bandwidths * count)


def _feature_bins(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, (size,) = scheme.design, scheme.design.features
    rows, tasks = design.n + design.m, -(-design.n // scheme.step) - (-design.m // scheme.step)
    sums = 8 * design.bandwidths * scheme.binning.groups * size
    block = min(scheme.step, max(design.n, design.m))
    return Cost(
        tasks=tasks,
        stages=1,
        core_seconds=design.bandwidths * _features(kernels[0], size, rows, tasks) + 3 * rows * _DRAW,
        bytes_read=rows * row_bytes,
        task_bytes=block * (2 * row_bytes + 40) + 3 * sums + _map_bytes(kernels[0], size),
        driver_bytes=3 * sums,
    )


def _feature_uniform_mmd(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, (size,) = scheme.design, scheme.design.features
    rows, count = design.n + design.m, batches(design.permutations) * BATCH
    part = min(size, max(2, min(512, design.resources.block_bytes // (16 * count))) // 2 * 2)
    tasks = -(-rows // scheme.tile)
    seconds = _features(kernels[0], part, rows, tasks) + rows * count * (part * _PRODUCT + 2 * _GATHER)
    held = scheme.tile * (2 * design.record_bytes + 16 * part) + _map_bytes(kernels[0], size)
    one = Cost(tasks, 1, seconds, rows * (row_bytes + count // 8), 0, 0, held, 24 * count * part)
    return one.times(design.bandwidths * -(-size // part))


def _shifts(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, cycles = scheme.design, scheme.cycles
    leftover = -(-(design.n - cycles.moving) // scheme.tile)
    tasks = triangle(cycles.count) * scheme.parts + cycles.count * leftover + triangle(leftover)
    read = tasks * 4 * max(cycles.length, scheme.tile)
    pair = sum(map(_pair, kernels)) + 2 * design.bandwidths * _FFT
    held = 3 * min(2 * cycles.length, design.rows_at_once) * design.record_bytes
    return Cost(
        tasks=tasks,
        stages=1,
        core_seconds=design.n**2 / 2 * pair + read * _encoding(kernels),
        bytes_read=read * row_bytes,
        task_bytes=held + 32 * design.bandwidths * cycles.length * scheme.band,
        driver_bytes=64 * design.bandwidths * design.n,
    )


def _uniform_hsic(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, n = scheme.design, scheme.design.n
    count, strips = batches(design.permutations) * BATCH, -(-n // scheme.rows_of_k)
    tasks = strips * -(-n // scheme.rows_of_l)
    seconds = n**2 * (count / 2 * _GATHER + strips * _pair(kernels[1].single(0))) + n * count * 5 * _DRAW
    held = 8 * n * (scheme.rows_of_k + scheme.rows_of_l) + min(2 * n * count, design.resources.block_bytes)
    products = Cost(tasks, 1, seconds, tasks * n * (row_bytes + 2 * count), 0, 0, held, 64 * n)
    sums = _tiles(design, kernels, n, scheme.tile, row_bytes, 32 * design.bandwidths)
    return sums + products.times(design.bandwidths)


def _feature_shifts(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, n, length = scheme.design, scheme.design.n, scheme.cycles.length
    sizes = [2 * step for step in scheme.steps]
    blocks = math.prod(-(-whole // size) for whole, size in zip(design.features, sizes, strict=True))
    seconds = sum(_features(k, size, n, scheme.tasks) for k, size in zip(kernels, sizes, strict=True))
    seconds += n * (2 * sum(sizes) * _FFT + 4 * math.prod(sizes) * _PRODUCT)
    spectra = 8 * length * math.prod(sizes)
    held = 2 * spectra + 8 * length * min(16, scheme.cycles.count) * sum(sizes)
    held += sum(map(_map_bytes, kernels, design.features))
    if scheme.tasks >= 4:  # A worker adds up four results at a time.
        held = max(held, 6 * spectra)
    one = Cost(scheme.tasks, 1, seconds, n * row_bytes, 0, 0, held, 3 * spectra)
    return one.times(design.bandwidths * blocks)


def _feature_uniform_hsic(scheme: Any, kernels: Kernels, row_bytes: int) -> Cost:
    design, n, tasks = scheme.design, scheme.design.n, batches(scheme.design.permutations)
    seconds = sum(_features(k, size, n, 1) for k, size in zip(kernels, design.features, strict=True))
    seconds += BATCH * n * (math.prod(design.features) * _PRODUCT + 2 * design.features[1] * _GATHER)
    held = 32 * n * sum(design.features)
    one = Cost(tasks, 1, tasks * seconds, tasks * n * row_bytes, 0, 0, held, 8 * BATCH * tasks)
    return one.times(design.bandwidths)


_STATISTICS: dict[str, Callable[[Any, Kernels, int], Cost]] = {
    "Bins": _bins,
    "UniformMMD": _uniform_mmd,
    "FeatureBins": _feature_bins,
    "FeatureUniformMMD": _feature_uniform_mmd,
    "Shifts": _shifts,
    "UniformHSIC": _uniform_hsic,
    "FeatureShifts": _feature_shifts,
    "FeatureUniformHSIC": _feature_uniform_hsic,
}
