"""The metrics that follow from the sorted records: Kolmogorov, Wasserstein and total variation.

Walk through the pooled records in order, up by m at one of the first sample and down by n at one of the
second. The height is nm times the gap between the two distribution functions, and is a whole number.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._backends.cpu.compiled import compiled, read_only
from dpstats._data.arrays.inputs import labels_as_table
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.metrics.metric import STEP, Metric
from dpstats._hypotheses.metrics.relabelling import Relabelling
from dpstats._statistics.cost import Cost
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.uniform import BATCH, batches
from dpstats.errors import DataError, OptionError

_STRETCH = 2**16  # Records walked at once. It bounds the length of a sum.
_SORT = 300e-9  # Seconds for one record.
_MOST_RECORDS = 2**31  # Heights then fit in int64.


class _Walk(Metric):
    memory_advice = "This metric sorts all records in one task. Use larger workers, or the MMD."
    peak = False  # The largest of the weighted heights, rather than their sum.
    restarts = False  # Each value starts from zero, so heights compare masses rather than distributions.

    @abstractmethod
    def keys(self, records: np.ndarray) -> np.ndarray:
        """What the records are sorted by, with no NaN."""

    def steps(self, keys: np.ndarray) -> np.ndarray:
        """The weight of the height after each sorted record: 0 within a run of ties."""
        return np.append((keys[1:] != keys[:-1]).any(axis=1), True)

    def distances(self, workspace: Workspace, pooled: Rows, relabelling: Relabelling) -> np.ndarray:
        if pooled.count > _MOST_RECORDS:
            raise OptionError(f"This metric sorts at most {_MOST_RECORDS:,} records. Use the MMD.")
        path = workspace.scratch.create(pooled.count, 2, np.dtype(np.float64), min(_STRETCH, pooled.count))
        workspace.total(_Sort(self, pooled, relabelling.binning, path))
        return relabelling.collect(workspace.total(_Walks(path, relabelling, self.peak, self.restarts)))

    def distances_cost(self, width: int) -> Cost:
        records, tasks = self.n + self.m, batches(self.n_permutations)
        return Cost(
            tasks=1,
            stages=1,
            core_seconds=records * (_SORT + tasks * BATCH * STEP),
            bytes_read=16 * records * tasks,
            scratch_bytes=16 * records,
            task_bytes=2 * records * (16 * width + 32),  # One task sorts all the records.
        )

    @property
    def roundoffs(self) -> float:
        # All terms are positive, and their sum is at most the diameter.
        count = self.n + self.m
        return 8 if self.peak else min(count, _STRETCH) + count // _STRETCH + 16

    def _clipped(self, records: np.ndarray) -> np.ndarray:
        """Missing values come last, as one more value."""
        keys, numeric = records.astype(np.float64), self.encoding.numeric
        keys[:, numeric] = np.clip(keys[:, numeric], self.encoding.low, self.encoding.high)
        return np.where(np.isnan(keys), np.inf, keys)


class Kolmogorov(_Walk):
    """sup |F − G|. Its functions are indicators, which differ by at most 1."""

    peak = True

    @property
    def diameter(self) -> float:
        return 1.0

    def keys(self, records: np.ndarray) -> np.ndarray:
        return self._clipped(records)


class Wasserstein(_Walk):
    """∫|F − G|. Its functions are 1-Lipschitz, so they differ by at most the width of the bounds."""

    needs_bounds = True

    @property
    def diameter(self) -> float:
        return float(self.sides[0])

    def keys(self, records: np.ndarray) -> np.ndarray:
        return self.coordinates(records)

    def steps(self, keys: np.ndarray) -> np.ndarray:
        return np.append(np.diff(keys[:, 0]), 0.0)


class TotalVariation(_Walk):
    """Σ|p − q|, twice the probabilists' distance. Its functions lie in [-1, 1], so differ by at most 2."""

    restarts = takes_categories = takes_several_columns = True

    @staticmethod
    def as_input(data: Any) -> Any:
        return labels_as_table(data)

    @property
    def diameter(self) -> float:
        return 2.0

    def keys(self, records: np.ndarray) -> np.ndarray:
        numbers = records[:, self.encoding.numeric].astype(np.float64)
        if self.refuses_values and (numbers > np.floor(numbers)).any():
            raise DataError(
                'metric="total_variation" needs categories or whole numbers, and there are fractions. Cut '
                'them into public bins, declare the column categorical, or use metric="kolmogorov".'
            )
        return self._clipped(records)


@dataclass(frozen=True, repr=False)
class _Sort(Work):
    label = "sort"
    metric: _Walk
    rows: Rows
    binning: Binning
    path: Staged  # For each record in order: its group, and the weight of the height after it.

    def __len__(self) -> int:
        return 1

    def run(self, index: int) -> Sums:
        stretches = list(spans(self.rows.count, _STRETCH))
        keys = np.concatenate([self.metric.keys(self.rows.read(*stretch)) for stretch in stretches])
        order = np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(keys.T)
        steps = self.metric.steps(keys[order])
        for chunk, (start, stop) in enumerate(stretches):
            groups = self.binning.group(order[start:stop])
            self.path.write(chunk, np.column_stack([groups, steps[start:stop]]).astype(np.float64))
        return {}


@dataclass(frozen=True, repr=False)
class _Walks(Work):
    label = "permutations"
    resumable = True
    path: Rows
    relabelling: Relabelling
    peak: bool
    restarts: bool

    def __len__(self) -> int:
        return self.relabelling.batches

    def run(self, index: int) -> Sums:
        n, m = self.relabelling.binning.n, self.relabelling.binning.m
        in_first = self.relabelling.in_first(index).view(np.uint8)
        heights, totals = np.zeros(BATCH, np.int64), np.zeros(BATCH)
        for stretch in spans(self.path.count, _STRETCH):
            found = _walk(
                read_only(self.path.read(*stretch)), in_first, n, m, self.peak, self.restarts, heights
            )
            totals = np.maximum(totals, found) if self.peak else totals + found
        return {index: totals / (n * m)}


@compiled
def _walk(
    path: np.ndarray, in_first: np.ndarray, n: int, m: int, peak: bool, restarts: bool, heights: np.ndarray
) -> np.ndarray:
    found = np.zeros(len(heights))
    for record in range(len(path)):
        labels, step = in_first[int(path[record, 0])], path[record, 1]
        for k in range(len(heights)):
            heights[k] += m if labels[k] else -n
        if step == 0:
            continue
        for k in range(len(heights)):
            term = abs(heights[k]) * step
            found[k] = max(found[k], term) if peak else found[k] + term
        if restarts:
            heights[:] = 0
    return found
