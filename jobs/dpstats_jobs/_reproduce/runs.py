"""Run the real tests on fresh data, a batch at a time. Each task does whole tests, on its own thread."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._execution.threads import ThreadEngine
from dpstats.errors import AssumptionWarning
from dpstats.extension import Sums, Work, Workspace
from dpstats_jobs._reproduce.methods import ALPHA, METHODS
from dpstats_jobs._reproduce.sampling import Pools, draw_uniform
from dpstats_jobs._reproduce.tallies import Cell, Rejections, Tallies

_BATCH_SECONDS = 3.0  # About the most work that an interruption loses, unless single tests take longer.
_UNPROVEN = "This test assumes|TCS-ME assumes"


def batches(
    workspace: Workspace, cells: Sequence[Cell], runs: int, tallies: Tallies, pools: Mapping[str, Pools]
) -> Iterator[int]:
    """Bring every cell up to `runs`, evenly. After each batch `tallies` is current; yields its runs."""
    size = slots = workspace.resources.slots
    waiting = [cell for run in range(runs) for cell in cells if tallies.get(cell, Rejections()).runs <= run]
    while waiting:
        taken, waiting, started = waiting[:size], waiting[size:], time.monotonic()
        outcomes = workspace.total(_Runs(tuple(taken), pools))
        for index, cell in enumerate(taken):
            tallies[cell] = tallies.get(cell, Rejections()) + Rejections(1, int(outcomes[index]))
        growth = min(2.0, _BATCH_SECONDS / max(time.monotonic() - started, 1e-3))
        size = min(max(slots, math.ceil(size * growth)), 32 * slots)
        yield len(taken)


@dataclass(frozen=True, repr=False)
class _Runs(Work):
    """Unlike a test's own tasks these draw noise. A repeated one is just another fair run, counted once."""

    label = "runs"
    cells: tuple[Cell, ...]
    pools: Mapping[str, Pools]

    def __len__(self) -> int:
        return len(self.cells)

    def run(self, index: int) -> Sums:
        cell, random = self.cells[index], np.random.default_rng()
        point, pools = cell.point, self.pools.get(cell.point.source)
        x, y = draw_uniform(point, random) if pools is None else pools.draw(point, random)
        # The data is simulated or public. The filter is left set, since restoring it is not thread-safe.
        warnings.filterwarnings("ignore", _UNPROVEN, AssumptionWarning)
        result = METHODS[cell.method](
            x,
            y,
            point.test,
            epsilon=point.epsilon,
            alpha=ALPHA,
            n_permutations=cell.n_permutations,
            scale=1 if pools is None else pools.scale,
            engine=ThreadEngine(1),
        )
        return {index: np.array(int(result.reject))}
