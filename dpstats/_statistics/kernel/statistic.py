"""What MMD and HSIC share: their kernels, the choice of a method, and the scheme that computes them."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._kernels import features
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.families import FAMILIES
from dpstats._kernels.kernel import Kernel
from dpstats._options import ADAPTIVE_GRID
from dpstats._privacy.sensitivity import Sensitivity, with_public_sample
from dpstats._statistics.cost import Cost, decoding_cost, stored_bytes
from dpstats._statistics.kernel.scheme import Kernels, Scheme, Schemes, Sizes
from dpstats._statistics.statistic import Secrets, Statistic

_ALWAYS_EXACT_ROWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class KernelStatistic(Statistic):
    schemes: ClassVar[Schemes]
    exact_rows: ClassVar[int]  # `method="auto"` is exact up to here at ten columns: some tens of seconds.
    explains: bool = False  # It is each column's observed statistic, for an explanation.

    @abstractmethod
    def default_features(self, encoding: Encoding) -> int: ...

    def by_column(self) -> Self:
        return replace(self, explains=True)

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        scheme = self.scheme(workspace.resources)
        scheme.stage(workspace, x, y, secrets)
        with single_threaded_blas():  # The driver's products are small, and on a busy host BLAS threads spin.
            return np.vstack([scheme.statistics(kernels) for kernels in self.kernels()])

    def sensitivity(self, resources: Resources) -> Sensitivity:
        scheme = self.scheme(resources)
        return Sensitivity.stacked(self.sensitivity_of(scheme, kernels) for kernels in self.kernels())

    def sensitivity_of(self, scheme: Scheme, kernels: Kernels) -> Sensitivity:
        bound = self.options.design.sensitivity(
            self.diameters(kernels), self.n, self.m, scheme.rounding(kernels)
        )
        return with_public_sample(bound, self.n, self.m, self.options.public)

    def sampling_error(self, all_kernels: Sequence[Kernels], chance: float) -> float:
        """No statistic is further from its population value, but for that chance."""
        diameter = max(float(self.diameters(kernels).max()) for kernels in all_kernels)
        return self.options.design.sampling_error(diameter, self.n, self.m, chance / self.count)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        scheme, kernels = self.scheme(resources), self.kernels()
        total = scheme.cost(kernels[0], (stored_bytes(x) + stored_bytes(y)) // self.records).times(
            len(kernels)
        )
        return total + scheme.staging_cost(x, y, total.bytes_read) + decoding_cost(x, y)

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
    def unknown_scales(self) -> list[np.ndarray]:
        return [encoding.numeric[np.isnan(encoding.scale)] for encoding in self.encodings]

    @property
    def split_side(self) -> int:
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
        return self.names[self.split_side] if self.options.per_column or self.explains else []

    @property
    def method(self) -> str:
        if self.options.method != "auto":
            return self.options.method
        rows = self.tiled_rows
        columns = sum(encoding.columns for encoding in self.encodings) / len(self.encodings)
        # A pair costs about as much for its exp as for ten columns.
        work = columns * (self.bandwidths + 1) * 10 if self.options.per_column else max(columns, 10) + 10
        affordable = rows <= _ALWAYS_EXACT_ROWS or rows**2 * work <= 20 * self.exact_rows**2
        return "exact" if affordable else "features"

    @property
    def n_features(self) -> tuple[int, ...]:
        if self.method == "exact":
            return ()
        return tuple(self.options.n_features or self.default_features(one) for one in self.encodings)

    def kernels(self) -> list[Kernels]:
        """The kernels on all the columns together, or on each in turn."""
        return list(map(self.column_kernels, range(len(self.columns)))) or [self._kernels(self.encodings)]

    def column_kernels(self, position: int) -> Kernels:
        sides = enumerate(self.encodings)
        return self._kernels(
            [one.column(position) if side == self.split_side else one for side, one in sides]
        )

    def scheme(self, resources: Resources) -> Scheme:
        kind = self.schemes[self.method, "subgroup" if self.explains else self.permutations]
        return kind(self.scheme_sizes(resources))

    def scheme_sizes(self, resources: Resources) -> Sizes:
        # Permuted bins keep a little of any real difference. That matters where noise outweighs sampling.
        guarantee = self.options.guarantee
        noisy = guarantee is not None and 2 * guarantee.rho * min(self.n, self.m) < 9
        wide = any(kernel.wide for kernel in self._kernels(self.encodings))
        return Sizes(
            self.n,
            self.m,
            0 if self.explains else self.scheme_permutations,
            resources,
            record_bytes=sum(encoding.record_bytes for encoding in self.encodings),
            distance_bytes=16 * self.options.rows_per_unit**2 if wide else 0,
            bandwidths=self.bandwidths,
            fewest_bins=512 if noisy else 128,
            features=self.n_features,
        )

    def diameters(self, kernels: Kernels) -> np.ndarray:
        """D, or D_x D_y, for each bandwidth."""
        if self.method == "features":
            return np.full(self.bandwidths, features.DIAMETER ** len(kernels))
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
