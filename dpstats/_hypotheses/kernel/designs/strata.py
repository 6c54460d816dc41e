"""MMD and HSIC given strata: √(Σ w_s² T_s²), where each T_s is permuted on its own."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from dpstats._data.names import NameIndex, fold
from dpstats._data.records.partition import MOST_PARTS, Key, Levels, Partition
from dpstats._data.sample import find_column
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Projected, Rows
from dpstats._hypotheses.kernel.designs.parts import PartsStatistic
from dpstats._hypotheses.kernel.designs.within_strata import WithinStrata
from dpstats._hypotheses.kernel.hsic.statistic import HSIC
from dpstats._hypotheses.kernel.mmd.features import FeatureBins
from dpstats._hypotheses.kernel.mmd.statistic import MMD
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Schemes, Sizes
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._statistics.levels import given_levels, level_name
from dpstats._statistics.options import KernelOptions, PermutationOptions
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.unequal import SubsetBinning
from dpstats.errors import DataError, OptionError

_GUESSED_LEVELS = 4  # Of a column that lists none, until the rows are read.
_PUBLIC = "which stratum each row is in is public. Only the tested columns are protected."
_COARSE = "the strata are fine enough. What the given columns still explain within one counts as an effect."


@dataclass(frozen=True, eq=False, repr=False)
class Stratified(PartsStatistic):
    levels: tuple[Levels, ...] = ()  # Of the columns of x.
    tested: tuple[tuple[int, ...], ...] = ()  # The other columns of x, and of y.
    counts: tuple[tuple[int, int], ...] = ()  # Each stratum's records in x and y, once they are counted.

    @classmethod
    def of(cls, pair: Pair, options: PermutationOptions) -> Self:
        given = dict(options.given or ())
        positions = [find_column(name, _as_passed(pair, options.unit), "x, for given") for name in given]
        if len(set(positions)) < len(positions):
            raise OptionError("given names the same column twice. Name each column once.")
        of_y: list[int | None] = list(positions)
        if pair.paired:  # Only a table's names say that a column of y is the same one.
            of_y = [NameIndex(pair.y.names, "y").get(name) for name in given] if pair.y.columns else []
        tested = tuple(
            tuple(at for at in range(sample.rows.width) if at not in left_out)
            for sample, left_out in ((pair.x, positions), (pair.y, of_y))
        )
        if not all(tested):
            raise DataError(
                "given names every column of a sample, which leaves none to test. Pass the columns to test "
                "as well, or name fewer in given."
            )
        levels = tuple(map(given_levels, [pair.x] * len(given), positions, given.values()))
        # A plain array's columns are named by position, and keep those names.
        names = tuple(
            [one.names[at] for at in some] for one, some in zip((pair.x, pair.y), tested, strict=True)
        )
        sides = zip(options.sides, (pair.x, pair.y), names, strict=False)
        options = replace(
            options, sides=tuple(_without(side, given, one.columns, own) for side, one, own in sides)
        )
        statistic = super().of(replace(pair, x=pair.x.take(tested[0]), y=pair.y.take(tested[1])), options)
        return replace(statistic, names=names[: len(options.sides)], levels=levels, tested=tested)

    def arranged(self, workspace: Workspace, x: Rows, y: Rows, secret: Secret) -> tuple[Self, Rows, Rows]:
        """Each sample becomes its strata in turn, less those that no permutation would change."""
        paired = self.options.design.paired
        parts = [Partition(workspace, self.levels, *rows) for rows in ([(x, y)] if paired else [(x,), (y,)])]
        self._require_listed([key for part in parts for key in part.sizes])
        fewest = 2 if paired else 1
        keys = [key for key in sorted(parts[0].sizes) if all(p.sizes.get(key, 0) >= fewest for p in parts)]
        if all(2 * sum(part.sizes[key] for key in keys) < sum(part.sizes.values()) for part in parts):
            lack = "have no second record" if paired else "only one of the samples has"
            raise DataError(
                f"Most records are in strata that {lack}, so they cannot be tested. Make fewer strata: give "
                'numeric columns cut points, as in given={"hours": [20, 35, 45]}, or name fewer columns.'
            )
        x, y = map(Projected, [rows for part in parts for rows in part.sorted(keys)], self.tested)
        counts = tuple((parts[0].sizes[key], parts[-1].sizes[key]) for key in keys)
        names = (
            () if self.options.explain_epsilon is None or self.options.per_column else map(self._name, keys)
        )
        return replace(self, n=x.count, m=y.count, counts=counts, part_names=tuple(names)), x, y

    def _require_listed(self, keys: list[Key]) -> None:
        """Misspelt categories would put every row in one stratum, and so adjust for nothing."""
        for at, ((name, _), levels) in enumerate(zip(self.options.given or (), self.levels, strict=True)):
            if levels.listed is not None and all(key[at] == len(levels.listed) for key in keys):
                raise DataError(f"No row has a value that given lists for {name!r}. Check their spelling.")

    def _name(self, key: Key) -> str:
        columns = zip(self.options.given or (), self.levels, key, strict=True)
        return ", ".join(level_name(name, values or (), levels, at) for (name, values), levels, at in columns)

    @property
    def strata(self) -> tuple[tuple[int, int], ...]:
        """Until they have been counted, they are taken to be equal."""
        if self.counts:
            return self.counts
        count = math.prod(
            _GUESSED_LEVELS if values is None else len(values) + (not isinstance(values[0], str))
            for _, values in self.options.given or ()
        )
        count = max(1, min(count, MOST_PARTS, min(self.n, self.m) // 2))
        return ((self.n // count, self.m // count),) * count

    @property
    def tiled_rows(self) -> float:
        """Tiles stay within a stratum."""
        return math.hypot(*(sum(self.options.design.sizes(n, m)) for n, m in self.strata))

    @property
    def squared_move(self) -> float:
        """The strata's sampling errors average out, and the noise does not."""
        return super().squared_move * len(self.strata)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return _PUBLIC, _COARSE

    @property
    def notes(self) -> tuple[str, ...]:
        return (f"The rows are taken to fall evenly into {len(self.strata):,} strata.", *super().notes)

    def scheme(self, resources: Resources) -> Scheme:
        return WithinStrata(self.scheme_sizes(resources), self.scheme_kind, self.strata, self.explains)

    def sensitivity_of(self, scheme: Scheme, kernels: Kernels) -> Sensitivity:
        smaller = list(map(min, self.strata))
        return self.options.design.sensitivity(
            self.diameters(kernels), sum(smaller), max(smaller), scheme.rounding(kernels)
        )


class _FeatureSubsets(FeatureBins):
    """Every stratum draws B permutations. With features, shuffles would take as long as its rows do."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        if type(self.binning) is Binning:
            self.binning = SubsetBinning(**vars(self.binning))


class StratifiedMMD(Stratified, MMD):
    schemes: ClassVar[Schemes] = {**MMD.schemes, ("features", "subgroup"): _FeatureSubsets}


class StratifiedHSIC(Stratified, HSIC):
    @property
    def pairings(self) -> int:
        """The strata shift independently, so their shifts multiply. A further pairing would mix them."""
        return 1


def _as_passed(pair: Pair, unit: str | None) -> list[str]:
    """The names of the columns of x. An array's moved up when its unit was taken out, but given's did not."""
    if pair.x.columns is not None or pair.units[0] is None or unit is None:
        return pair.x.names
    names = [str(at) for at in range(pair.x.rows.width + 1)]
    del names[find_column(unit, names)]
    return names


def _without(side: KernelOptions, given: Any, columns: Any, tested: list[str]) -> KernelOptions:
    """Bounds and scales by name, less those of the given columns, and by the tested ones' new positions."""

    def kept(declared: Any) -> Any:
        if not isinstance(declared, dict):
            return declared
        renamed = {} if columns else {name: str(at) for at, name in enumerate(tested)}
        left_out = set(map(fold, given)) - set(map(fold, tested))
        return {
            renamed.get(name, name): value for name, value in declared.items() if fold(name) not in left_out
        }

    return replace(side, scale=kept(side.scale), bounds=kept(side.bounds))
