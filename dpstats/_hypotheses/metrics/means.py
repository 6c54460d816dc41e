"""The ℓp norm of the difference of the means: records add up into bins, and permutations weigh the bins."""

from dataclasses import dataclass

import numpy as np

from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.metrics.metric import STEP, Metric
from dpstats._hypotheses.metrics.relabelling import Relabelling
from dpstats._privacy.permuted_law import TwoSampleLaw
from dpstats._statistics.cost import Cost
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.uniform import BATCH, batches


class MeanDifference(Metric):
    takes_several_columns = needs_bounds = True

    @property
    def diameter(self) -> float:
        return float(self.lengths(self.sides[None])[0])

    @property
    def law(self) -> TwoSampleLaw | None:
        is_euclidean = self.options.norm in (None, 2) or self.encoding.columns == 1
        return TwoSampleLaw(*sorted((self.n, self.m))) if is_euclidean else None

    @property
    def uniform_seconds(self) -> float:
        return (self.n + self.m) * self.n_permutations * (20 + self.encoding.columns) * STEP

    def lengths(self, vectors: np.ndarray) -> np.ndarray:
        """Each row is divided by its largest entry first, so that no power overflows or vanishes."""
        largest = np.abs(vectors).max(axis=1)
        shrunk = vectors / np.where(largest > 0, largest, 1.0)[:, None]
        return largest * np.linalg.norm(shrunk, self.options.norm or 2, axis=1)

    def distances(self, workspace: Workspace, pooled: Rows, relabelling: Relabelling) -> np.ndarray:
        binning = relabelling.binning
        step = max(1, workspace.resources.block_bytes // (8 * max(2 * pooled.width, BATCH)))
        per_task = min(max(1, step // binning.size), binning.groups)
        sums = workspace.scratch.create(binning.groups, pooled.width, np.dtype(np.float64), per_task)
        workspace.total(_BinSums(self, pooled, binning, sums, step))
        return relabelling.collect(workspace.total(_Lengths(self, sums, relabelling, step)))

    def distances_cost(self, width: int) -> Cost:
        cells, sums = (self.n + self.m) * width, self.binning.groups * width
        steps = cells + batches(self.n_permutations) * BATCH * sums
        return Cost(1, 1, steps * STEP, 8 * cells, scratch_bytes=8 * sums)

    @property
    def roundoffs(self) -> float:
        # No coordinate exceeds its side of the box, and the absolute weights add up to 2.
        additions = 2 * (self.binning.largest_group + self.binning.groups) + 4
        return 2 * additions + 2 * self.encoding.columns + 32


@dataclass(frozen=True, repr=False)
class _BinSums(Work):
    label = "sums"
    metric: MeanDifference
    rows: Rows
    binning: Binning
    sums: Staged
    step: int

    def __len__(self) -> int:
        return -(-self.sums.count // self.sums.chunk_rows)

    def run(self, index: int) -> Sums:
        first = index * self.sums.chunk_rows
        last = min(first + self.sums.chunk_rows, self.sums.count)
        sums = np.zeros((last - first, self.sums.width))
        for start, stop in spans(self._first_row(last), self.step, self._first_row(first)):
            groups, edges = np.unique(self.binning.group(np.arange(start, stop)), return_index=True)
            sums[groups - first] += np.add.reduceat(
                self.metric.coordinates(self.rows.read(start, stop)), edges
            )
        self.sums.write(index, sums)
        return {}

    def _first_row(self, group: int) -> int:
        binning = self.binning
        if group <= binning.bins_x:
            return group * binning.size
        return binning.n + (
            binning.m if group == binning.groups else (group - binning.bins_x - 1) * binning.size
        )


@dataclass(frozen=True, repr=False)
class _Lengths(Work):
    label = "permutations"
    resumable = True
    metric: MeanDifference
    sums: Rows
    relabelling: Relabelling
    step: int

    def __len__(self) -> int:
        return self.relabelling.batches

    def run(self, index: int) -> Sums:
        in_first, binning = self.relabelling.in_first(index), self.relabelling.binning
        differences = np.zeros((BATCH, self.sums.width))
        for start, stop in spans(self.sums.count, self.step):
            weights = np.where(in_first[start:stop], 1 / binning.n, -1 / binning.m)
            differences += weights.T @ self.sums.read(start, stop)
        return {index: self.metric.lengths(differences)}
