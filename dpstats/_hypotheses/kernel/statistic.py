"""What MMD and HSIC share: their kernels, the choice of a method, and the scheme that computes them."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import ClassVar, Self

import numpy as np

from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._hypotheses.kernel.costs import copy_cost
from dpstats._hypotheses.kernel.methods import (
    AUTO_LOSS,
    Candidates,
    Effort,
    Layouts,
    PowerLoss,
    choose,
    quickest,
)
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, SchemeOf, Schemes, Sizes
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.families import FAMILIES
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import Rounding, Sensitivity, with_public_sample
from dpstats._statistics.cost import Cost, decoding_cost, stored_bytes
from dpstats._statistics.options import ADAPTIVE_GRID
from dpstats._statistics.statistic import Secrets, Statistic
from dpstats.errors import AssumptionWarning

_ALWAYS_EXACT_ROWS = {"cpu": 20_000, "gpu": 200_000}
TYPICAL = Resources(slots=1, memory=2**31)  # The choice is the same on every engine.
_LONG_EFFORT = 600e9  # Ten minutes of one core.
_ASKED_LOSS = 0.06  # Of power, where features were asked for and their number was not.
_BLUNTED = (
    'At this size method="auto" takes random features, which see less at the narrowest bandwidth than the '
    'exact kernel does. method="exact" keeps all the power, in quadratic time.'
)


@dataclass(frozen=True, eq=False, repr=False)
class KernelStatistic(Statistic):
    schemes: ClassVar[Schemes]
    explains: bool = False  # It is each column's observed statistic, for an explanation.

    @abstractmethod
    def candidates(self) -> Candidates:
        """The features that `method="auto"` chooses from."""

    @abstractmethod
    def default_candidates(self) -> Candidates:
        """Those for `method="features"`."""

    @abstractmethod
    def exact_effort(self, kernels: Kernels) -> Effort: ...

    @abstractmethod
    def feature_effort(self, kernels: Kernels, candidates: Candidates) -> Effort: ...

    @property
    def squared_move(self) -> float:
        """The square of one record's move for D = 1, over the factor of the sampling variance."""
        return 1 / (min(self.n, self.m) ** 2 * (1 / self.n + 1 / self.m))

    def by_column(self) -> Self:
        return replace(self, explains=True)

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        for advice in self._advice:
            warnings.warn(advice, AssumptionWarning, stacklevel=2)
        scheme, kernels = self.scheme(workspace.resources), self.kernels()
        scheme.stage(workspace, x, y, secrets)
        with single_threaded_blas():  # The driver's products are small, and on a busy host BLAS threads spin.
            if len(kernels) == 1:
                return scheme.statistics(kernels[0])
            schemes = scheme.by_column(self._taken_by_column, len(kernels), self.options.rows_per_unit)
            return scheme.statistics_of_each(list(zip(schemes, map(self._alone, kernels), strict=True)))

    @property
    def _taken_by_column(self) -> tuple[bool, bool]:
        """Whether x, and y, are taken a column at a time."""
        both = len(self.encodings) == 1
        return both or self.column_side == 0, both or self.column_side == 1

    def _alone(self, kernels: Kernels) -> Kernels:
        """One column's kernels, for rows that hold no other column."""
        kernel, sides = kernels[self.column_side], list(kernels)
        first = {kind: 0 * getattr(kernel.encoding, kind) for kind in ("numeric", "categorical")}
        sides[self.column_side] = replace(kernel, encoding=replace(kernel.encoding, **first))
        return tuple(sides)

    def sensitivity(self, resources: Resources) -> Sensitivity:
        scheme = self.scheme(resources)
        return Sensitivity.stacked(self.sensitivity_of(scheme, kernels) for kernels in self.kernels())

    def sensitivity_of(self, scheme: Scheme, kernels: Kernels) -> Sensitivity:
        bound = self.options.design.sensitivity(
            self.diameters(kernels), self.n, self.m, scheme.rounding(kernels)
        )
        return with_public_sample(bound, self.n, self.m, self.options.public)

    def rounding(self, resources: Resources) -> Rounding:
        """Its error is far larger near zero, under the root."""
        bounds = list(map(self.scheme(resources).rounding, self.kernels()))
        return Rounding(max(bound.squared for bound in bounds), max(bound.linear for bound in bounds))

    def effect_error(self, chance: float) -> float:
        return self.sampling_error(self.kernels(), chance)

    def sampling_error(self, all_kernels: Sequence[Kernels], chance: float) -> float:
        """No statistic is further from its population value, but for that chance."""
        diameter = max(float(self.diameters(kernels).max()) for kernels in all_kernels)
        return self.options.design.sampling_error(diameter, self.n, self.m, chance / self.count)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        scheme, kernels = self.scheme(resources), self.kernels()
        sizes, staging = [stored_bytes(x), stored_bytes(y)], Cost()
        for side, rows in enumerate((x, y)):
            if len(kernels) > 1 and self._taken_by_column[side]:
                sizes[side] //= len(kernels)
                staging += copy_cost(rows, resources)
        total = scheme.cost(kernels[0], sum(sizes) // self.records).times(len(kernels))
        return total + staging + scheme.staging_cost(x, y, total.bytes_read) + decoding_cost(x, y)

    @property
    def scheme_permutations(self) -> int:
        return self.n_permutations

    @property
    def records(self) -> int:
        return sum(self.options.design.sizes(self.n, self.m))

    @property
    def tiled_rows(self) -> float:
        """The exact method takes the square of this."""
        return self.records * self.options.rows_per_unit

    @property
    def unknown_scales(self) -> list[list[np.ndarray]]:
        """An embedding's coordinates are one column."""
        return [
            [np.array([*own]) for _, own in groupby(one.numeric[np.isnan(one.scale)], names.__getitem__)]
            for one, names in zip(self.encodings, self.names, strict=True)
        ]

    @property
    def column_side(self) -> int:
        """Whose columns are taken one at a time: those of x, unless it has just one and y has more."""
        return int(len(self.names) == 2 and len(self.names[0]) == 1 < len(self.names[1]))

    @property
    def bandwidths(self) -> int:
        return self.options.bandwidths

    @property
    def count(self) -> int:
        return self.bandwidths * (len(self.columns) if self.options.per_column else 1)

    @property
    def columns(self) -> list[str]:
        return self.names[self.column_side] if self.options.per_column or self.explains else []

    @property
    def method(self) -> str:
        return "features" if self.layouts else "exact"

    @property
    def n_features(self) -> tuple[int, ...]:
        return tuple(layout.total for layout in self.layouts)

    @cached_property
    def layouts(self) -> Layouts:
        """Each side's random features, or none for the exact kernel."""
        options = self.options
        # Each column is a test of its own, so many of them share the rows that are always tested exactly.
        shared = min(math.sqrt(len(self.names[self.column_side])), 2) if options.per_column else 1
        always_exact = _ALWAYS_EXACT_ROWS[options.device] / max(self.tiled_rows, 1)
        always_exact /= shared if options.device == "cpu" else 1
        if options.method == "exact" or (options.method == "auto" and always_exact >= 1):
            return ()
        kernels = self.kernels()[0]
        loss, exact = self._power_loss(kernels), self.exact_effort(kernels)
        if options.n_features is not None:
            candidates = Candidates.of_sizes([options.n_features] * len(kernels))
        elif options.method == "features":
            candidates = self.default_candidates()
        else:
            candidates, loss = self.candidates(), replace(loss, rounding=self._exact_rounding(kernels))
            return (
                choose(candidates, loss, exact, self.feature_effort(kernels, candidates), always_exact) or ()
            )
        work = self.feature_effort(kernels, candidates).at(1)
        best = quickest(loss.of(candidates), work, _ASKED_LOSS)
        return candidates.layouts[best] if options.method == "features" or work[best] < exact.at(1) else ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self._advice

    @property
    def _advice(self) -> tuple[str, ...]:
        if self.options.method != "auto" or self.options.device != "cpu":
            return ()
        kernels = self.kernels()
        if self.layouts:
            return (_BLUNTED,) if self._is_blunted(kernels[0]) else ()
        if len(kernels) * self.bandwidths * self.exact_effort(kernels[0]).at(1) < _LONG_EFFORT:
            return ()
        return (
            'method="auto" stays exact, which is slow at this size, because no quicker features keep the '
            'power. method="features" takes linear time, and method="exact" silences this.',
        )

    def _is_blunted(self, kernels: Kernels) -> bool:
        if self.bandwidths == 1 or self.options.n_features is not None:
            return False
        loss = replace(self._power_loss(kernels), rounding=self._exact_rounding(kernels))
        return bool(loss.of(Candidates([self.layouts]))[0] > AUTO_LOSS)

    def _exact_rounding(self, kernels: Kernels) -> float:
        exact = replace(self, options=replace(self.options, method="exact"))
        bound = exact.sensitivity_of(exact.scheme(TYPICAL), kernels)
        return float((bound.delta / bound.exact).min()) - 1

    def _power_loss(self, kernels: Kernels) -> PowerLoss:
        options, noise = self.options, 0.0
        if options.guarantee is not None:
            rho = self.split.decision.rho
            noise = 4 * self.squared_move / float(rho)  # Laplace noise of scale 2Δ/ξ, where ρ = ξ²/2.
            noise *= (1 - self.noise_saved * (self.permutations == "uniform")) ** 2
        return PowerLoss(kernels, float(options.level.alpha) / self.count, noise)

    def kernels(self) -> list[Kernels]:
        """The kernels on all the columns together, or on each in turn."""
        return list(map(self.column_kernels, range(len(self.columns)))) or [self._kernels(self.encodings)]

    def column_kernels(self, position: int) -> Kernels:
        sides = enumerate(self.encodings)
        return self._kernels(
            [one.column(position) if side == self.column_side else one for side, one in sides]
        )

    def scheme(self, resources: Resources) -> Scheme:
        return self.scheme_kind(self.scheme_sizes(resources))

    @property
    def scheme_kind(self) -> SchemeOf:
        return self.schemes[self.method, "subgroup" if self.explains else self.permutations]

    @property
    def fewest_bins(self) -> int:
        """Permuted bins keep a little of any real difference. That matters where noise outweighs sampling."""
        guarantee = self.options.guarantee
        return 512 if guarantee is not None and 2 * guarantee.rho * min(self.n, self.m) < 9 else 128

    def scheme_sizes(self, resources: Resources) -> Sizes:
        kernels = self.kernels()[0]
        return Sizes(
            self.n,
            self.m,
            0 if self.explains else self.scheme_permutations,
            resources,
            record_bytes=sum(kernel.encoding.record_bytes for kernel in kernels),
            distance_bytes=16 * self.options.rows_per_unit**2 if any(one.wide for one in kernels) else 0,
            bandwidths=self.bandwidths,
            fewest_bins=self.fewest_bins,
            layouts=self.layouts,
        )

    def diameters(self, kernels: Kernels) -> np.ndarray:
        """D, or D_x D_y, for each bandwidth."""
        if self.layouts:
            sides = zip(self.layouts, kernels, strict=True)
            return np.full(self.bandwidths, math.prod(one.diameter(kernel.encoding) for one, kernel in sides))
        return np.prod([kernel.diameter for kernel in kernels], axis=0)

    def _kernels(self, encodings: Sequence[Encoding]) -> Kernels:
        kernels = []
        for encoding, side in zip(encodings, self.options.sides, strict=True):
            family = FAMILIES[side.kernel]
            default = family.default_bandwidth(encoding.columns)
            grid = side.bandwidth or (default,)
            if grid == "adaptive":
                grid = tuple(default * multiple for multiple in ADAPTIVE_GRID)
            grid *= math.ceil(self.bandwidths / len(grid))
            kernels.append(Kernel(family, encoding, grid, self.options.device))
        return tuple(kernels)
