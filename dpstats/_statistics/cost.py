"""What a test will take, from shapes alone. docs/reference/engines.md gives the formulas."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from dpstats._backends.cpu.backend import SLOWDOWN
from dpstats._execution.engine import Engine, Resources, Workspace
from dpstats._execution.rows import BLOCK_BYTES, Rows
from dpstats.errors import OptionError

# Seconds on one core, fitted with `python -m benchmarks.scaling model`.
EXP = 0.45e-9 * SLOWDOWN  # One kernel value, given the distance.
DIFFERENCE = 0.05e-9 * SLOWDOWN  # One coordinate of a distance or a phase.
PRODUCT = 0.035e-9 * SLOWDOWN  # One multiply-and-add within a matrix product.
TABLED = 0.01e-9 * SLOWDOWN  # One entry of a quadratic form in bits, from tables of partial sums.
WAVE = 0.4e-9 * SLOWDOWN  # The sine and cosine of one phase.
FFT = 3.5e-9  # One value through a transform.
HADAMARD = 1e-9  # The same for Walsh-Hadamard.
GATHER = 0.35e-9  # One value from a permuted place.
ENCODE = 3e-9  # One cell, clipped and scaled.
COUNT = 8e-9  # One cell, into its histogram.
DRAW = 12e-9  # One random position or frequency.
INPUT_BYTE = 2e-9  # Read, decompressed and checked.
SCRATCH_BYTE = 0.8e-9  # Written or read.
READ = 50e-6  # One range of a scratch chunk on a disk.


@dataclass(frozen=True)
class Cost:
    """The time, memory and storage that computing a statistic is expected to take."""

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


def histogram_bytes(rows: int, segments: int) -> int:
    """About the most for one column. Numbers that span a factor of 65,000 fill 2¹⁷ cells of the grid."""
    return 16 * min(max(rows, 1) * min(segments, 2), segments * 2**17)


def counting_cost(rows: Rows, columns: int, segments: int, resources: Resources) -> Cost:
    """One pass over the rows, into the histograms of so many columns."""
    held, size = columns * histogram_bytes(rows.count, segments), stored_bytes(rows)
    return Cost(
        tasks=-(-size // (4 * BLOCK_BYTES)),
        stages=1,
        core_seconds=size * INPUT_BYTE + rows.count * columns * min(segments, 2) * COUNT,
        bytes_read=size,
        task_bytes=2 * held + 4 * min(size, BLOCK_BYTES, resources.block_bytes),
        driver_bytes=2 * held,
    )


def shuffle_cost(rows: Rows, resources: Resources) -> Cost:
    """Every row once through the exchange: for the deal, or to bring each person's rows together."""
    if not rows.count:
        return Cost()
    step = min(rows.rows_within(resources.block_bytes * rows.width // (rows.width + 4)), rows.count)
    blocks, size = -(-rows.count // step), stored_bytes(rows)
    spilled = 0 if blocks == 1 else size + 8 * rows.count
    moving = size * INPUT_BYTE + (3 * spilled + 2 * size) * SCRATCH_BYTE + blocks**2 * READ
    return Cost(
        tasks=blocks if blocks == 1 else 2 * blocks,
        stages=1 if blocks == 1 else 2,
        core_seconds=moving + 5 * rows.count * DRAW,
        bytes_read=size + spilled,
        bytes_shuffled=spilled,
        scratch_bytes=size + spilled,
        task_bytes=step * (3 * size // rows.count + 40),
        driver_bytes=16 * blocks**2,
    )


def require_room(cost: Cost, workspace: Workspace, advice: str) -> None:
    if refusals := shortfalls(cost, workspace.resources, workspace.engine.scratch_room(), advice):
        raise OptionError(" ".join(refusals))


def shortfalls(cost: Cost, resources: Resources, scratch_room: int | None, advice: str) -> list[str]:
    """Why a job cannot run, with what it needs and what there is."""
    found = []
    if cost.worker_bytes(resources) > resources.memory:
        found.append(
            f"This job needs {amount(cost.worker_bytes(resources))} of memory for each task, and a task has "
            f"{amount(resources.memory)}. {advice}"
        )
    if scratch_room is not None and cost.scratch_bytes > scratch_room:
        found.append(
            f"This job needs {amount(cost.scratch_bytes)} of scratch, and {amount(scratch_room)} is free. "
            "Free some space, or choose another place with scratch (--scratch)."
        )
    return found


def amount(size: float) -> str:
    power = min(int(math.log2(max(size, 1)) // 10), 5)
    value = size / 1024**power
    unit = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")[power]
    return f"{value:,.{0 if value >= 100 or not power else 1}f} {unit}"


def stored_bytes(rows: Rows) -> int:
    return rows.count * rows.width * rows.dtype.itemsize


def decoding_cost(*sources: Rows) -> Cost:
    """A compressed chunk is decoded whole, whichever of its rows are wanted."""
    return Cost(task_bytes=2 * max(_chunk_sizes(*sources), default=0))


def _chunk_sizes(*sources: Rows) -> Iterator[int]:
    for source in sources:
        yield getattr(source, "chunk_bytes", 0)
        yield from _chunk_sizes(*getattr(source, "parts", ()))
