"""Any scheme, run within each stratum on a secret of its own. Small strata share a task."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.in_task import InTask
from dpstats._execution.rows import Rows, Window
from dpstats._execution.work import Sums, Work, add_up
from dpstats._hypotheses.kernel.costs import map_bytes
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, SchemeOf, Sizes
from dpstats._kernels.features import CachedLayout
from dpstats._privacy.sensitivity import Rounding, stratified_rounding
from dpstats._statistics.cost import Cost, shuffle_cost
from dpstats._statistics.statistic import Secrets

_ROWS_IN_A_TASK = {False: 2**13, True: 2**17}  # Without features, and with them.
_FEWEST_BINS = 16


@dataclass(frozen=True, repr=False)
class Stratum:
    number: int
    starts: tuple[int, int]  # Its first rows in x and y.
    sizes: Sizes

    def staged(self, kind: SchemeOf, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> Scheme:
        scheme, (of_x, of_y) = kind(self.sizes), self.starts
        own = replace(secrets, deal=secrets.deal.derived("stratum", self.number))
        scheme.stage(
            workspace, Window(x, of_x, of_x + self.sizes.n), Window(y, of_y, of_y + self.sizes.m), own
        )
        return scheme

    def squares(self, scheme: Scheme, kernels: Kernels) -> Sums:
        squares = (self.sizes.weight * scheme.statistics(kernels)) ** 2
        return {"T²": squares, self.number: squares[:, :1].copy()}


class WithinStrata(Scheme):
    def __init__(
        self, sizes: Sizes, kind: SchemeOf, counts: Sequence[tuple[int, int]], explains: bool
    ) -> None:
        super().__init__(sizes)
        self.kind, self.explains = kind, explains
        total, starts = sum(map(min, counts)), (0, 0)
        in_task = replace(sizes.resources, slots=1)
        self.strata: list[Stratum] = []
        for number, (n, m) in enumerate(counts):
            weight = min(n, m) / total
            # What permuted bins keep of a real difference averages out over the strata, so each needs fewer.
            fewest = max(_FEWEST_BINS, round(sizes.fewest_bins * weight))
            most = max(8 * fewest, round(sizes.most_bins * weight))
            own = replace(sizes, n=n, m=m, fewest_bins=fewest, most_bins=most, weight=weight)
            own = replace(own, resources=in_task) if _is_small(own) else own
            self.strata.append(Stratum(number, starts, own))
            starts = starts[0] + n, starts[1] + m

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        large = (one for one in self.strata if not _is_small(one.sizes))
        self._large = [(one, one.staged(self.kind, workspace, x, y, secrets)) for one in large]

    def by_column(self, split: Sequence[bool], columns: int, slots: int) -> list[Self]:
        # The large strata were staged on their own, so only the small ones read x and y.
        schemes = super().by_column(split if self._batches() else (False, False), columns, slots)
        large = [(one, scheme.by_column(split, columns, slots)) for one, scheme in self._large]
        for column, scheme in enumerate(schemes):
            scheme._large = [(one, narrow[column]) for one, narrow in large]
        return schemes

    def statistics(self, kernels: Kernels) -> np.ndarray:
        found = [stratum.squares(scheme, kernels) for stratum, scheme in self._large]
        if batches := self._batches():
            found.append(
                self.workspace.total(_SmallStrata(batches, self.kind, self.x, self.y, self.secrets, kernels))
            )
        sums = add_up(found)
        return np.sqrt(np.vstack([sums[one.number] for one in self.strata]) if self.explains else sums["T²"])

    def _batches(self) -> list[list[Stratum]]:
        small = [one for one in self.strata if _is_small(one.sizes)]
        rows = sum(one.sizes.n for one in small)
        count = min(len(small), max(2 * self.sizes.resources.slots, rows // _most_rows(self.sizes)))
        return [small[first::count] for first in range(count)]

    def _schemes(self) -> dict[Sizes, Scheme]:
        return {sizes: self.kind(sizes) for sizes in {one.sizes for one in self.strata}}

    def rounding(self, kernels: Kernels) -> Rounding:
        bounds = {sizes: scheme.rounding(kernels) for sizes, scheme in self._schemes().items()}
        return stratified_rounding([(one.sizes.weight, bounds[one.sizes]) for one in self.strata])

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        costs = {sizes: scheme.cost(kernels, row_bytes) for sizes, scheme in self._schemes().items()}
        maps = self.sizes.bandwidths * sum(map(map_bytes, kernels, self.sizes.features))  # A task keeps them.
        total = Cost(tasks=len(self._batches()), stages=1)
        for sizes in (one.sizes for one in self.strata):
            cost = costs[sizes]
            if _is_small(sizes):
                held = maps + cost.task_bytes + cost.driver_bytes + 2 * (sizes.n + sizes.m) * row_bytes
                cost = replace(cost, tasks=0, stages=0, task_bytes=held, driver_bytes=0)
            total += cost
        return total

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        """The sort into strata, and the deal within them."""
        sort = shuffle_cost(x, self.sizes.resources) + shuffle_cost(y, self.sizes.resources)
        return sort + super().staging_cost(x, y, bytes_read)


def _most_rows(sizes: Sizes) -> int:
    return _ROWS_IN_A_TASK[bool(sizes.features)]


def _is_small(sizes: Sizes) -> bool:
    """Whether one task can hold its records, and uniform permutations of them."""
    rows = sizes.n + sizes.m
    listed = 0 if sizes.features else rows * sizes.permutations
    return rows <= min(_most_rows(sizes), sizes.rows_at_once) and listed <= sizes.resources.block_bytes


@dataclass(frozen=True, repr=False)
class _SmallStrata(Work):
    label = "strata"
    resumable = True
    batches: list[list[Stratum]]
    kind: SchemeOf
    x: Rows
    y: Rows
    secrets: Secrets
    kernels: Kernels

    def __len__(self) -> int:
        return len(self.batches)

    def run(self, index: int) -> Sums:
        strata = self.batches[index]
        layouts = tuple(map(CachedLayout.of, strata[0].sizes.layouts))
        return add_up(
            self._squares(replace(one, sizes=replace(one.sizes, layouts=layouts))) for one in strata
        )

    def _squares(self, stratum: Stratum) -> Sums:
        scheme = stratum.staged(self.kind, InTask(stratum.sizes.resources), self.x, self.y, self.secrets)
        return stratum.squares(scheme, self.kernels)
