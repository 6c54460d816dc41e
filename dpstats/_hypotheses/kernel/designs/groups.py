"""The spread of several groups' mean embeddings: √(Σ n_g ‖μ_g − μ‖² / N)."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._data.records.deal import OrderWithin, Placement, deal
from dpstats._data.records.partition import Levels, Partition
from dpstats._data.samples.grouping import NUMBERED, GroupNumbers
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows, Window
from dpstats._execution.threads import usable_cores
from dpstats._hypotheses.kernel.designs.group_bins import GroupBinning, within_groups
from dpstats._hypotheses.kernel.designs.parts import PartsStatistic
from dpstats._hypotheses.kernel.mmd.bins import Bins
from dpstats._hypotheses.kernel.mmd.features import FeatureBins
from dpstats._hypotheses.kernel.mmd.statistic import MMD
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Sizes, root
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._statistics.cost import Cost, shuffle_cost
from dpstats._statistics.levels import listed_levels
from dpstats._statistics.options import PermutationOptions
from dpstats._statistics.subgroups import Binned
from dpstats.errors import DataError, OptionError

_PUBLIC = (
    "which group each row is in is public, and rows of other groups are left out. To protect that label too, "
    "test it for independence (hsic)."
)


@dataclass(frozen=True, eq=False, repr=False)
class GroupsMMD(PartsStatistic, MMD):
    levels: Levels | None = None  # Of the column that follows a record's own.
    labelled_by_data: bool = False
    counts: tuple[int, ...] = ()  # Each group's records, once they have been counted.

    @classmethod
    def of(cls, pair: Pair, options: PermutationOptions) -> Self:
        assert options.groups is not None
        if pair.y.rows.width != 1:
            raise OptionError(
                f"The groups must come from one column, not {pair.y.rows.width}. Name it with split."
            )
        position, by_data = pair.x.rows.width, pair.y.columns != (NUMBERED,)
        levels = Levels(position, listed=np.arange(len(options.groups), dtype=float))
        if by_data:
            levels = replace(listed_levels(pair.y, 0, options.groups, "groups"), position=position)
        names = tuple(map(str, options.groups))
        return replace(super().of(pair, options), part_names=names, levels=levels, labelled_by_data=by_data)

    def arranged(self, workspace: Workspace, x: Rows, y: Rows, secret: Secret) -> tuple[Self, Rows, Rows]:
        """x becomes the groups in turn, and y becomes empty."""
        if isinstance(y, GroupNumbers):
            self._require_two(counts := y.counts)
        else:
            assert self.levels is not None
            partition = Partition(workspace, [replace(self.levels, position=0)], y, x)
            keys = [(number,) for number in range(len(self.part_names))]
            self._require_two(counts := tuple(partition.sizes.get(key, 0) for key in keys))
            _, x = partition.sorted(keys)
        return replace(self, n=x.count, m=x.count, counts=counts), x, Window(x, 0, 0)

    def _require_two(self, counts: tuple[int, ...]) -> None:
        if min(counts) < 2:
            advice = "Check its spelling and case" if self.labelled_by_data else "Add records to it"
            raise DataError(
                f"Group {self.part_names[counts.index(min(counts))]!r} has fewer than 2 records, which is "
                f"too few to test. {advice}, or leave it out."
            )

    @property
    def sizes(self) -> tuple[int, ...]:
        """Until they have been counted, the groups are taken to be equal."""
        groups = len(self.options.groups or ())
        return self.counts or (max(self.n // groups, 1),) * groups

    @property
    def squared_move(self) -> float:
        return 1 / min(self.sizes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (_PUBLIC,) if self.labelled_by_data else ()

    @property
    def group_levels(self) -> Levels | None:
        return self.levels

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The groups are taken to be equal, and to hold every row. A smaller one means more noise.",
            *super().notes,
        )

    def scheme(self, resources: Resources) -> Scheme:
        sizes = replace(self.scheme_sizes(resources), n=sum(self.sizes), m=0)
        return (_Tiles if self.method == "exact" else _Features)(sizes, self.sizes, self.explains)

    def sensitivity_of(self, scheme: Scheme, kernels: Kernels) -> Sensitivity:
        return self.options.design.sensitivity(
            self.diameters(kernels), sum(self.sizes), min(self.sizes), scheme.rounding(kernels)
        )

    def sensitivity(self, resources: Resources) -> Sensitivity:
        """A record moves a group's term by no more than it would if that group were the smallest."""
        if not self.explains:
            return super().sensitivity(resources)
        (kernels,), total = self.kernels(), sum(self.sizes)
        diameters, rounding = self.diameters(kernels), self.scheme(resources).rounding(kernels)
        return Sensitivity.stacked(
            self.options.design.sensitivity(diameters, total, size, rounding) for size in self.sizes
        )

    def standing(self, observed: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        """In records, beyond the most that chance gives on average. A tiny group then adds no noise."""
        if not self.explains:
            return super().standing(observed, bounds)
        sizes = np.array(self.sizes)
        return observed / bounds - np.sqrt(sizes * (1 - sizes / sizes.sum()) / 2), 1 + 2**-16


class _Spread(Scheme):
    """From kernel sums between bins to the statistics."""

    def __init__(self, sizes: Sizes, counts: tuple[int, ...], explains: bool) -> None:
        super().__init__(sizes)
        self.counts, self.explains = np.array(counts, float), explains
        self.bins = GroupBinning.of(counts, sizes.fewest_bins)
        self.binning: Binned = self.bins

    def order(self, side: str, count: int) -> Placement:
        return OrderWithin(self.counts.astype(int).tolist(), self.secrets.deal)

    def spread(self, sums: np.ndarray) -> np.ndarray:
        """`sums` is a symmetric matrix for each bandwidth."""
        total = self.sizes.n
        grand = sums.sum(axis=2).sum(axis=1) / total**2
        if self.explains:
            return self._terms(sums, grand)
        slots = min(self.sizes.resources.slots, usable_cores())
        within: list[list[np.ndarray]] = []
        with ThreadPoolExecutor(slots) as pool:
            for labels in self.bins.weights(self.sizes.permutations, self.secrets.deal):
                shares = np.array_split(labels, min(slots, len(labels)))
                within += pool.map(
                    lambda some: [within_groups(one, some, self.counts) for one in sums], shares
                )
        return root(np.hstack(within) / total - grand[:, None])

    def _terms(self, sums: np.ndarray, grand: np.ndarray) -> np.ndarray:
        """√(n_g / N) ‖μ_g − μ‖, for each group and then each bandwidth."""
        means = (self.bins.labels == np.arange(len(self.counts))[:, None]) / self.counts[:, None]
        products, total = means @ sums, self.sizes.n
        squares = np.vecdot(products, means) - 2 * products.sum(axis=2) / total + grand[:, None]
        return root(squares * self.counts / total).T.reshape(-1, 1)

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        """Before the groups are arranged, y labels them, and they may have to be sorted."""
        is_sorted = isinstance(y, GroupNumbers) or not y.count
        sort = Cost() if is_sorted else shuffle_cost(x, self.sizes.resources)
        return sort + super().staging_cost(x, Window(y, 0, 0), bytes_read)


class _Tiles(_Spread, Bins):
    """MMD's rounding holds: the absolute weights add up to at most 4, through two sums over the bins."""

    def deal(self, paired: bool) -> None:
        self.x = deal(self.workspace, self.x, self.order("x", self.x.count))

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sums = self.bin_sums(kernels[0])
        return self.spread((sums + sums.mT) / 2)


class _Features(_Spread, FeatureBins):
    """MMD's rounding of the bins' products holds, for the same reason."""

    def _takes_products(self, kernel: Kernel) -> bool:
        return True

    def statistics(self, kernels: Kernels) -> np.ndarray:
        return self.spread(self.bin_sums(kernels[0]))

    def statistics_of_each(self, columns: Sequence[tuple[Self, Kernels]]) -> np.ndarray:
        return Scheme.statistics_of_each(self, columns)
