"""What the metrics share. Each is sup over f of |mean of f on x − mean of f on y|, for some class of f."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows, Stacked
from dpstats._hypotheses.metrics.relabelling import Relabelling, binning_of
from dpstats._kernels.encoding import Encoding
from dpstats._privacy.sensitivity import Sensitivity, metric_sensitivity, with_public_sample
from dpstats._statistics.cost import Cost, decoding_cost, shuffle_cost
from dpstats._statistics.declared import declared_encoding
from dpstats._statistics.options import PermutationOptions
from dpstats._statistics.statistic import Secrets, Statistic
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.uniform import BATCH, batches
from dpstats.errors import DataError, OptionError

# Rough seconds on one core.
STEP = 1e-9  # One record or bin, under one permutation.
_DRAW = 30e-9  # One random position.


@dataclass(frozen=True, eq=False, repr=False)
class Metric(Statistic):
    takes_categories: ClassVar[bool] = False
    takes_several_columns: ClassVar[bool] = False
    needs_bounds: ClassVar[bool] = False
    refuses_values: bool = True

    @property
    @abstractmethod
    def diameter(self) -> float:
        """The most that any f of the class differs between two records."""

    @property
    @abstractmethod
    def roundoffs(self) -> float:
        """No computed statistic is off by more than this many roundoffs of the diameter."""

    @abstractmethod
    def distances(self, workspace: Workspace, pooled: Rows, relabelling: Relabelling) -> np.ndarray:
        """Shape (B + 1,), observed first, from dealt x above dealt y."""

    @abstractmethod
    def distances_cost(self, width: int) -> Cost:
        """Apart from drawing the permutations."""

    @classmethod
    def of(cls, pair: Pair, options: PermutationOptions) -> Self:
        metric = replace(super().of(pair, options), refuses_values=not (pair.x.lenient or pair.y.lenient))
        encoding, names, called = metric.encoding, pair.x.names, f'metric="{options.metric}"'
        if len(encoding.categorical) and not cls.takes_categories:
            raise DataError(
                f"{called} needs numbers, and column {names[encoding.categorical[0]]!r} is categorical. "
                'Leave it out with --columns, or use metric="total_variation" or the MMD.'
            )
        if len(names) > 1 and not cls.takes_several_columns:
            raise DataError(
                f"{called} takes one column, not {len(names)}. Choose one with --columns, or use the MMD."
            )
        if not cls.needs_bounds:
            return metric
        if len(unbounded := np.flatnonzero(np.isinf(encoding.low))):
            raise OptionError(
                f"{called} needs public bounds, and column {names[unbounded[0]]!r} has none: without them "
                "one record could move the statistic by any amount. Give bounds=(low, high) "
                "(--bounds LOW:HIGH)."
            )
        # Unlike a kernel, these metrics are in the data's own units wherever no scale is given.
        (side,) = options.sides
        ones = dict.fromkeys(names, 1.0) | (side.scale if isinstance(side.scale, dict) else {})
        side = replace(side, scale=side.scale if isinstance(side.scale, np.ndarray) else ones)
        metric = replace(metric, encodings=(declared_encoding(pair.x, side, 1, names),))
        # Within these limits nothing overflows, and underflow is far below the rounding that Δ allows for.
        if not 1e-100 <= metric.sides.max() <= 1e100:
            raise OptionError(
                "The bounds, divided by scale, must be 1e-100 to 1e100 wide. Give another scale."
            )
        return metric

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        pooled = Stacked(*secrets.dealt(workspace, x, y, paired=False))
        return self.distances(
            workspace, pooled, Relabelling(self.binning, self.n_permutations, secrets.deal)
        )[None]

    def sensitivity(self, resources: Resources) -> Sensitivity:
        bound = metric_sensitivity(self.diameter, self.n, self.m, self.roundoffs)
        return with_public_sample(bound, self.n, self.m, self.options.public)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        tasks, groups = batches(self.n_permutations), self.binning.groups
        drawing = Cost(tasks, 1, tasks * BATCH * groups * _DRAW, task_bytes=2 * groups * (BATCH + 32))
        dealing = shuffle_cost(x, resources) + shuffle_cost(y, resources) + decoding_cost(x, y)
        return dealing + drawing + self.distances_cost(x.width)

    @property
    def encoding(self) -> Encoding:
        return self.encodings[0]

    @property
    def binning(self) -> Binning:
        return binning_of(self.n, self.m, self.permutations == "uniform")

    def coordinates(self, records: np.ndarray) -> np.ndarray:
        """Numbers clipped, centred on their bounds and scaled. A missing one is at the centre."""
        return self.encoding.points(records).coordinates[:, : len(self.encoding.numeric)]

    @property
    def sides(self) -> np.ndarray:
        """Of the box that holds all coordinates. Every step of their map is monotone, rounding too."""
        low, high = self.coordinates(np.array([self.encoding.low, self.encoding.high]))
        return high - low
