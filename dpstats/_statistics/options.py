"""The options of the permutation tests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._designs.design import Design
from dpstats._kernels.families import FAMILIES
from dpstats._options import (
    EPSILON,
    PRIVATE,
    SHARE,
    Options,
    option,
    options_in,
    parse_fields,
    parse_guarantee,
)
from dpstats._privacy.guarantee import MOST_PERMUTATIONS, Level
from dpstats._privacy.policy import Once, Unprotected, Watched
from dpstats._privacy.split import RoundSplit, Split
from dpstats.errors import OptionError

METRICS = ("mean", "wasserstein", "total_variation", "kolmogorov")
# Multiples of the default bandwidth. Each kernel is a power of the one before, so one exp serves all three.
ADAPTIVE_GRID = (2.0, 0.5, 0.125)
UNSCALED_IN_A_WATCH = (
    "A watch cannot estimate scales, which would be paid for every night. Give every numeric column bounds "
    "or a scale, or use the drift test, which needs neither."
)
_NORM = values.exact("at least 1, or infinity", lambda v: v >= 1)
_NOT_NEGATIVE = values.exact("finite and not negative", lambda v: v >= 0)
_OF_KERNELS = (
    *("kernel", "bandwidth", "scale_share", "method", "n_features", "feature_seed", "rows_per_unit"),
    *("per_column", "explain_epsilon", "effect_epsilon", "min_effect", "device"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelOptions:
    """Of one set of columns. Each is also taken with that set's suffix."""

    kernel: str = option(values.one_of(*FAMILIES), ", ".join(FAMILIES), "gaussian")
    bandwidth: Any = option(values.bandwidth, "a number, a grid such as 0.5,1,2, or adaptive")
    scale: Any = option(values.scale, "public divisors: 2, or 2,5, or age=10; or private")
    bounds: Any = option(values.bounds, "public limits: 0:1, or 0:1,0:5, or age=0:110")
    suffix: str  # "", "_x" or "_y".
    shared: frozenset[str]  # Those of the above that were given for both sides at once.

    @classmethod
    def parse(cls, written: Mapping[str, Any], suffix: str) -> "KernelOptions":
        declared = options_in(cls)
        shared = frozenset(name for name in declared if suffix and written.get(name + suffix) is None)
        parsed = {
            name: one.read(written, name if name in shared else name + suffix)
            for name, one in declared.items()
        }
        return cls(**parsed, suffix=suffix, shared=shared)

    @property
    def grid_length(self) -> int:
        if self.bandwidth is None:
            return 1
        return len(ADAPTIVE_GRID if self.bandwidth == "adaptive" else self.bandwidth)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PermutationOptions(Options):
    design: Design
    statistic: str  # As "module:Class". It is imported on first use, since reading a job file needs no Numba.
    sides: tuple[KernelOptions, ...]
    as_published: bool = False  # For a baseline, whose noise is the paper's.

    n_permutations: int | None = option(
        values.whole(0, MOST_PERMUTATIONS), "how many permutations (default: 1999, or more if alpha needs it)"
    )
    randomized: bool = option(
        values.switch, "top the false-alarm rate up to exactly alpha", False, under=(Once,)
    )
    pvalue: bool = option(
        values.switch, "also release the p-value, which takes twice the noise", False, under=(Once,)
    )
    metric: str | None = option(
        values.one_of(*METRICS),
        f"a distance to use in place of a kernel: {', '.join(METRICS)}",
        under=PRIVATE,
    )
    norm: float | None = option(
        lambda name, value: math.inf if str(value) == "inf" else float(_NORM(name, value)),
        "the p of the ℓp norm, for the metric mean (default: 2)",
        under=PRIVATE,
    )
    scale_share: Fraction = option(
        SHARE, "the largest share of epsilon that private scales take", 0.5, under=(Once,)
    )
    permutations: str = option(
        values.one_of("auto", "uniform", "subgroup"), "auto, uniform or subgroup", "auto"
    )
    method: str = option(values.one_of("auto", "exact", "features"), "auto, exact or features", "auto")
    n_features: int | None = option(values.whole(2, 2**14, even=True), "how many random features a side")
    feature_seed: int | None = option(values.whole(0), "fixes the random features, and nothing else")
    device: str = option(values.one_of("cpu", "gpu"), "cpu or gpu: where the tiles are computed", "cpu")
    rows_per_unit: int = option(values.whole(1, 1000), "rows of each person to use (MMD)", 1)
    paired: bool = option(
        values.switch, "x and y are the same people, matched by unit or else by position", False
    )
    given: tuple[tuple[str, tuple[Any, ...] | None], ...] | None = option(
        values.strata, "public strata to test within: site, or hours=20,35,45"
    )
    groups: tuple[Any, ...] | None = option(
        values.groups, "the public values of the split's column to compare: a,b,c"
    )
    per_column: bool = option(values.switch, "test each column on its own, for one ε", False)
    explain_epsilon: Fraction | None = option(
        EPSILON, "extra ε, to name the column, group or stratum that stands out", under=(Once,)
    )
    effect_epsilon: Fraction | None = option(
        EPSILON, "extra ε, for an effect size with its interval", under=(Once,)
    )
    min_effect: Fraction | None = option(
        _NOT_NEGATIVE, "reject only if the effect's interval lies above this", under=(Once,)
    )
    size: tuple[int, int] | None = option(
        values.sizes, "a public number of records for each sample, which protects presence"
    )
    public: str | None = option(
        values.one_of("x", "y"),
        "x or y: that sample needs no protection, which saves noise if it is the smaller",
        under=PRIVATE,
    )
    tolerance: Fraction = option(
        _NOT_NEGATIVE,
        "a size of the statistic that raises no alarm",
        0,
        under=(Watched,),
        refusal="does not apply outside a watch. Drop it, or use min_effect.",
    )
    seed: int | None = option(
        values.whole(0),
        "fixes the permutations of a non-private test",
        under=(Unprotected,),
        refusal="does not apply: a private test cannot be seeded. Drop it.",
    )

    def __post_init__(self) -> None:
        self._check_design()
        if self.size is not None and self.design.paired and self.size[0] != self.size[1]:
            raise OptionError("The rows of x and y are pairs, so size must be one number.")
        if self.policy.repeats and any(isinstance(side.scale, str) for side in self.sides):
            raise OptionError(UNSCALED_IN_A_WATCH)
        if self.public is not None and (reason := self.why_no_public_sample):
            raise OptionError(f"public does not apply: {reason}. Drop it.")
        check_pvalue(self.pvalue, self.randomized)
        if self.norm is not None and self.metric != "mean":
            raise OptionError('norm applies to metric="mean" only. Choose that metric, or drop norm.')
        if self.metric is not None:
            self._check_metric()
        if self.min_effect is not None and self.effect_epsilon is None:
            raise OptionError(
                "min_effect needs effect_epsilon, which pays for the effect's interval. Give that too."
            )
        if self.rows_per_unit > 1 and (self.unit is None or self.design.paired):
            raise OptionError(
                "rows_per_unit above 1 needs a unit column, and works for MMD only. Name the column of "
                "people with unit, or drop rows_per_unit."
            )
        if self.n_features is not None and self.method == "exact":
            raise OptionError('n_features has no meaning with method="exact". Drop one of them.')
        if len({side.grid_length for side in self.sides} - {1}) > 1:
            raise OptionError(
                "bandwidth_x and bandwidth_y pair up in order, but their grids differ in length. Give both "
                "as many bandwidths, or give one side a single one."
            )
        if self.guarantee is not None:
            self.level.permutations(self.bandwidths)

    def _changed(self, names: tuple[str, ...]) -> list[str]:
        """Those of the names that differ from their defaults."""
        defaults = parse_fields(type(self), {}) | parse_fields(KernelOptions, {})
        return [name for name in names if (vars(self) | vars(self.sides[0]))[name] != defaults[name]]

    def _check_design(self) -> None:
        chosen = "paired" if self.paired else "given" if self.given else f"the {self.test} test"
        for name in self._changed(self.design.refuses):
            raise OptionError(f"{name} cannot be combined with {chosen}. Drop one of them.")
        if self.permutations == "uniform" and not self.design.has_uniform:
            raise OptionError(
                f'permutations="uniform" cannot be combined with {chosen}, which draws from a subgroup only. '
                "Drop permutations."
            )
        if self.design.labelled and self.groups is None:
            raise OptionError(
                "groups is required. List the public values to compare, as in --groups a,b,c. To plan a "
                "test in Python, give their number, as in groups=3."
            )
        unnamed = [name for name, listed in self.given or () if listed is None]
        if unnamed and self.explain_epsilon is not None and not self.per_column:
            raise OptionError(
                "explain_epsilon names a stratum by public values only, and given lists none for "
                f"{unnamed[0]!r}. List that column's cut points or categories there."
            )

    def _check_metric(self) -> None:
        for name in self._changed(_OF_KERNELS):
            raise OptionError(f"{name} belongs to the kernel tests. Drop it, or drop metric.")
        scale = self.sides[0].scale
        if scale is not None and self.metric not in ("mean", "wasserstein"):
            raise OptionError(f'metric="{self.metric}" is the same at any scale. Drop scale.')
        if isinstance(scale, str):
            raise OptionError("A metric takes public scales only. Give numbers, or drop scale.")

    @property
    def level(self) -> Level:
        return Level(self.alpha, self.n_permutations, self.randomized)

    @property
    def untested(self) -> list[str]:
        return [name for name, _ in self.given or ()]

    @property
    def protects_presence(self) -> bool:
        return self.size is not None

    @property
    def why_no_public_sample(self) -> str | None:
        """None where it is proven that a private record leaves the other sample's observed mean alone."""
        if self.design.name != "two_sample":
            return "it is for MMD and the metrics on two plain samples"
        if self.protects_presence and self.unit is not None:
            return (
                "with size and unit, a person who joins the private sample may thereby leave the public one"
            )
        return None

    def split(self, scale_share: Fraction = Fraction(0)) -> Split | RoundSplit:
        """With a share for scales, ε and δ add up to the same, and ρ to no more."""
        return self.policy.split(
            lambda whole: Split.of(whole, scale_share, self.explain_epsilon, self.effect_epsilon)
        )

    @property
    def bandwidths(self) -> int:
        return max(side.grid_length for side in self.sides)


def check_pvalue(pvalue: bool, randomized: bool) -> None:
    if pvalue and randomized:
        raise OptionError(
            "randomized cannot be combined with pvalue, since the p-value alone then decides. Drop either."
        )


def parse_option(name: str, value: Any) -> Any:
    """One checked value of an option of the permutation tests, which include those of every test."""
    if name == "epsilon":
        return parse_guarantee({name: value}).epsilon
    return (options_in(PermutationOptions) | options_in(KernelOptions))[name].read({name: value})


def parse_level(written: Mapping[str, Any]) -> Level:
    return Level(
        *(parse_option(name, written.get(name)) for name in ("alpha", "n_permutations", "randomized"))
    )
