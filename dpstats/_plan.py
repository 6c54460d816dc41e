"""The plan of a test: everything that follows from shapes, kinds and options, before a value is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpstats._data.pairing import Pair
from dpstats._execution.engine import Resources
from dpstats._kernels import features
from dpstats._kernels.declared import declared_encoding
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.families import FAMILIES
from dpstats._kernels.kernel import Kernel
from dpstats._options import ADAPTIVE_GRID, Options
from dpstats._privacy.sensitivity import Sensitivity, hsic_sensitivity, mmd_sensitivity
from dpstats._schemes import SCHEMES
from dpstats._schemes.scheme import Design, Kernels, Scheme

# `method="auto"` is exact up to these sizes at ten columns: some tens of seconds on two cores.
_EXACT_ROWS = {"mmd": 200_000, "hsic": 50_000}
_ALWAYS_EXACT_ROWS = 20_000
_UNIFORM_HSIC_ROWS = 3000


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    options: Options
    encodings: tuple[Encoding, ...]  # One for MMD, two for HSIC. A scale of NaN is yet to be estimated.
    names: tuple[list[str], ...]
    n: int  # Rows, until people have been counted.
    m: int

    @classmethod
    def of(cls, pair: Pair, options: Options) -> "Plan":
        samples = (pair.x, pair.y)[: len(options.sides)]
        names = tuple(sample.names for sample in samples)
        everything = [name for side in names for name in side]
        sides = zip(samples, options.sides, strict=True)
        encodings = tuple(declared_encoding(s, side, options.rows_per_unit, everything) for s, side in sides)
        plan = cls(options, encodings, names, pair.x.rows.count, pair.y.rows.count)
        plan.n_permutations  # noqa: B018  (too few are an error, now)
        return plan

    @property
    def unknown_scales(self) -> list[np.ndarray]:
        """For each side, the positions of the columns whose scale must be estimated."""
        return [encoding.numeric[np.isnan(encoding.scale)] for encoding in self.encodings]

    @property
    def estimates_scales(self) -> bool:
        return any(len(columns) for columns in self.unknown_scales)

    def with_scales(self, scales: np.ndarray) -> "Plan":
        encodings, estimated = [], iter(scales)
        for encoding in self.encodings:
            filled = [next(estimated) if np.isnan(scale) else scale for scale in encoding.scale]
            encodings.append(replace(encoding, scale=np.array(filled, float)))
        return replace(self, encodings=tuple(encodings))

    @property
    def split_side(self) -> int:
        """Whose columns are taken one at a time: those of x, unless it has just one and y has more."""
        return int(len(self.names) == 2 and len(self.names[0]) == 1 < len(self.names[1]))

    @property
    def bandwidths(self) -> int:
        return max(map(self.options.grid_length, self.options.sides))

    @property
    def n_statistics(self) -> int:
        return self.bandwidths * (len(self.names[self.split_side]) if self.options.per_column else 1)

    @cached_property
    def n_permutations(self) -> int:
        level = self.options.level
        if self.options.guarantee is None and level.n_permutations is not None:
            return level.n_permutations
        return level.permutations(self.n_statistics)

    @cached_property
    def method(self) -> str:
        if self.options.method != "auto":
            return self.options.method
        rows = self.n + self.m if self.options.test == "mmd" else self.n
        rows *= self.options.rows_per_unit
        columns = sum(encoding.columns for encoding in self.encodings) / len(self.encodings)
        # A pair costs about as much for its exp as for ten columns.
        work = columns * (self.bandwidths + 1) * 10 if self.options.per_column else max(columns, 10) + 10
        affordable = rows <= _ALWAYS_EXACT_ROWS or rows**2 * work <= 20 * _EXACT_ROWS[self.options.test] ** 2
        return "exact" if affordable else "features"

    @cached_property
    def permutations(self) -> str:
        if self.options.permutations != "auto":
            return self.options.permutations
        # n pairs have only n cyclic shifts, too few to resolve a level near 1/n.
        few_shifts = self.n < min(
            25 * self.n_statistics / float(self.options.level.alpha), _UNIFORM_HSIC_ROWS
        )
        return "uniform" if self.options.test == "hsic" and few_shifts else "subgroup"

    @property
    def n_features(self) -> tuple[int, ...]:
        if self.method == "exact":
            return ()
        if self.options.n_features is not None:
            return (self.options.n_features,) * len(self.encodings)
        if self.options.test == "mmd":
            return (512,)
        return tuple(min(128, 64 * encoding.columns) for encoding in self.encodings)

    def kernels(self, per_column: bool) -> list[Kernels]:
        """The kernels on all the columns together, or on each in turn."""
        if not per_column:
            return [self._kernels(self.encodings)]
        side = self.split_side
        return [
            self._kernels([e.column(position) if s == side else e for s, e in enumerate(self.encodings)])
            for position in range(len(self.names[side]))
        ]

    def scheme(self, resources: Resources, observed_only: bool = False) -> Scheme:
        (kernels,) = self.kernels(per_column=False)
        # Permuted bins keep a little of any real difference. That matters where noise outweighs sampling.
        guarantee = self.options.guarantee
        noisy = guarantee is not None and 2 * guarantee.rho * min(self.n, self.m) < 9
        design = Design(
            self.n,
            self.m,
            0 if observed_only else self.n_permutations,
            resources,
            record_bytes=sum(encoding.record_bytes for encoding in self.encodings),
            distance_bytes=16 * self.options.rows_per_unit**2 * any(kernel.wide for kernel in kernels),
            bandwidths=self.bandwidths,
            fewest_bins=512 if noisy else 128,
            features=self.n_features,
        )
        return SCHEMES[self.options.test, self.method, "subgroup" if observed_only else self.permutations](
            design
        )

    def diameters(self, kernels: Kernels) -> np.ndarray:
        """D, or D_x D_y, for each bandwidth."""
        if self.method == "features":
            return np.full(self.bandwidths, features.DIAMETER ** len(kernels))
        return np.prod([kernel.diameter for kernel in kernels], axis=0)

    def sensitivity(self, scheme: Scheme, all_kernels: Sequence[Kernels]) -> Sensitivity:
        """For the statistics of `all_kernels`, one after another."""
        parts = [
            mmd_sensitivity(self.diameters(kernels), self.n, self.m, scheme.rounding(kernels))
            if self.options.test == "mmd"
            else hsic_sensitivity(self.diameters(kernels), self.n, scheme.rounding(kernels))
            for kernels in all_kernels
        ]
        return Sensitivity(*np.hstack([(part.exact, part.floor, part.error) for part in parts]))

    def _kernels(self, encodings: Sequence[Encoding]) -> Kernels:
        kernels = []
        for encoding, side in zip(encodings, self.options.sides, strict=True):
            family = FAMILIES[side.kernel]
            default = family.default_bandwidth(encoding.columns)
            grid = side.bandwidth or (default,)
            if grid == "adaptive":
                grid = tuple(default * multiple for multiple in ADAPTIVE_GRID)
            kernels.append(Kernel(family, encoding, grid * math.ceil(self.bandwidths / len(grid))))
        return tuple(kernels)
