"""Every option of the tests, defined once for the functions, the flags and the job files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._designs.design import Design
from dpstats._kernels.families import FAMILIES
from dpstats._privacy.guarantee import MOST_PERMUTATIONS, Guarantee, Level
from dpstats._privacy.split import RoundSplit, Split
from dpstats.errors import OptionError


@dataclass(frozen=True)
class Option:
    name: str
    default: Any
    parse: values.Parser
    help: str
    private: bool | None = None  # True: of private tests only. False: of non-private ones only.
    sided: bool = False  # It is also taken with each of the design's suffixes, such as _x.
    two_sample: bool = False  # A paired design does not take it.


_EPSILON = values.exact("a finite number of at least 1e-9", lambda v: v >= Fraction(1, 10**9))
_SHARE = values.exact("between 0 and 1", lambda v: 0 < v < 1)
_NORM = values.exact("at least 1, or infinity", lambda v: v >= 1)
METRICS = ("mean", "wasserstein", "total_variation", "kolmogorov")

OPTIONS = {
    option.name: option
    for option in (
        Option("epsilon", None, _EPSILON, "the privacy loss ε of the decision", private=True),
        Option("delta", 0, values.exact("in [0, 1)", lambda v: 0 <= v < 1), "the δ of (ε, δ)", private=True),
        Option(
            "renyi_order",
            None,
            values.exact("finite and above 1", lambda v: v > 1),
            "γ: give (γ, ε)-Rényi privacy, with Gaussian noise",
            private=True,
        ),
        Option("alpha", 0.05, _SHARE, "the false-alarm rate"),
        Option(
            "n_permutations",
            None,
            values.whole(0, MOST_PERMUTATIONS),
            "how many permutations (default: 1999, or more if alpha needs it)",
        ),
        Option(
            "randomized", False, values.switch, "top the false-alarm rate up to exactly alpha", private=True
        ),
        Option(
            "metric",
            None,
            values.one_of(*METRICS),
            f"a distance to use in place of a kernel: {', '.join(METRICS)}",
            private=True,
            two_sample=True,
        ),
        Option(
            "norm",
            None,
            lambda name, value: math.inf if str(value) == "inf" else float(_NORM(name, value)),
            "the p of the ℓp norm, for the metric mean (default: 2)",
            private=True,
            two_sample=True,
        ),
        Option("kernel", "gaussian", values.one_of(*FAMILIES), ", ".join(FAMILIES), sided=True),
        Option(
            "bandwidth", None, values.bandwidth, "a number, a grid such as 0.5,1,2, or adaptive", sided=True
        ),
        Option("scale", None, values.scale, "public divisors: 2, or 2,5, or age=10; or private", sided=True),
        Option("bounds", None, values.bounds, "public limits: 0:1, or 0:1,0:5, or age=0:110", sided=True),
        Option("scale_share", 0.5, _SHARE, "the share of epsilon that private scales take", private=True),
        Option(
            "permutations", "auto", values.one_of("auto", "uniform", "subgroup"), "auto, uniform or subgroup"
        ),
        Option("method", "auto", values.one_of("auto", "exact", "features"), "auto, exact or features"),
        Option("n_features", None, values.whole(2, 2**14, even=True), "how many random features a side"),
        Option("feature_seed", None, values.whole(0), "fixes the random features, and nothing else"),
        Option("device", "cpu", values.one_of("cpu", "gpu"), "cpu or gpu: where the tiles are computed"),
        Option("unit", None, values.column_name, "the column that identifies a person"),
        Option("rows_per_unit", 1, values.whole(1, 1000), "rows of each person to use (MMD)"),
        Option(
            "paired",
            False,
            values.switch,
            "x and y are the same people, matched by unit or else by position",
            two_sample=True,
        ),
        Option("given", None, values.strata, "public strata to test within: site, or hours=20,35,45"),
        Option("groups", None, values.groups, "the public values of the split's column to compare: a,b,c"),
        Option("per_column", False, values.switch, "test each column on its own, for one ε"),
        Option(
            "explain_epsilon",
            None,
            _EPSILON,
            "extra ε, to name the column, group or stratum that stands out",
            private=True,
        ),
        Option(
            "effect_epsilon", None, _EPSILON, "extra ε, for an effect size with its interval", private=True
        ),
        Option(
            "min_effect",
            None,
            values.exact("finite and not negative", lambda v: v >= 0),
            "reject only if the effect's interval lies above this",
            private=True,
        ),
        Option(
            "size", None, values.sizes, "a public number of records for each sample, which protects presence"
        ),
        Option(
            "public",
            None,
            values.one_of("x", "y"),
            "x or y: that sample needs no protection, which saves noise if it is the smaller",
            private=True,
            two_sample=True,
        ),
        Option(
            "tolerance",
            0,
            values.exact("finite and not negative", lambda v: v >= 0),
            "a change that raises no alarm: a share of records, or in a watch a size of the statistic",
            private=True,
        ),
        Option("by", None, values.segments, "public segments to test too: site=north,south", private=True),
        Option(
            "volume",
            None,
            values.exact("a share above 0 and at most 10, such as 0.5 for 50%", lambda v: 0 < v <= 10),
            "also reject if the number of records changes by more than this share",
            private=True,
        ),
        Option("allow_missing_chunks", False, values.switch, "read absent Zarr chunks as the fill value"),
        Option("seed", None, values.whole(0), "fixes the permutations of a non-private test", private=False),
    )
}


def parse_option(name: str, value: Any, spelled: str | None = None) -> Any:
    """One checked value. None stands for the default."""
    option = OPTIONS[name]
    value = option.default if value is None else value
    if value is None and name == "epsilon":
        raise OptionError("epsilon is required: the privacy loss to spend, such as 1.0.")
    return None if value is None else option.parse(spelled or name, value)


def parse_guarantee(given: Mapping[str, Any]) -> Guarantee:
    return Guarantee(*(parse_option(name, given.get(name)) for name in ("epsilon", "delta", "renyi_order")))


def parse_level(given: Mapping[str, Any]) -> Level:
    return Level(*(parse_option(name, given.get(name)) for name in ("alpha", "n_permutations", "randomized")))


@dataclass(frozen=True, eq=False)
class KernelOptions:
    kernel: str
    bandwidth: Any
    scale: Any
    bounds: Any
    suffix: str  # "", "_x" or "_y".
    shared: frozenset[str]  # Those of the above that were given for both sides at once.


@dataclass(frozen=True, eq=False, repr=False)
class Options:
    """All the options of one test, checked as far as they can be without the data."""

    test: str
    statistic: str  # Its entry in the table of statistics, unless `metric` names another.
    design: Design
    guarantee: Guarantee | None  # None: not private.
    level: Level
    sides: tuple[KernelOptions, ...]
    scale_share: Fraction
    permutations: str
    method: str
    n_features: int | None
    feature_seed: int | None
    device: str
    unit: str | None
    rows_per_unit: int
    paired: bool
    given: tuple[tuple[str, tuple[Any, ...] | None], ...] | None
    groups: tuple[Any, ...] | None
    per_column: bool
    explain_epsilon: Fraction | None
    effect_epsilon: Fraction | None
    min_effect: Fraction | None
    allow_missing_chunks: bool
    seed: int | None
    metric: str | None
    norm: float | None
    size: tuple[int, int] | None
    tolerance: Fraction
    by: tuple[str, tuple[Any, ...]] | None
    volume: Fraction | None
    permutes: bool
    watched: bool  # The guarantee is that of a whole round.
    public: str | None = None

    @classmethod
    def parse(
        cls,
        test: str,
        statistic: str,
        design: Design,
        given: Mapping[str, Any],
        private: bool,
        permutes: bool,
        watched: bool,
    ) -> "Options":
        """`given` holds only options that the test takes."""
        plain = {name: parse_option(name, given.get(name)) for name in cls.__annotations__ if name in OPTIONS}
        sides = parse_sides(design, given)
        options = cls(
            test,
            statistic,
            design,
            parse_guarantee(given) if private else None,
            parse_level(given),
            sides,
            **plain,
            permutes=permutes,
            watched=watched,
        )
        options._check()
        return options

    def _check(self) -> None:
        self._check_design()
        if self.tolerance >= 1 and not self.permutes:
            raise OptionError("tolerance must be a share of records in [0, 1), such as 0.03.")
        if self.size is not None and self.design.paired and self.size[0] != self.size[1]:
            raise OptionError("The rows of x and y are pairs, so size must be one number.")
        if self.watched and any(isinstance(side.scale, str) for side in self.sides):
            raise OptionError(UNSCALED_IN_A_WATCH)
        if self.public is not None and (reason := self.why_no_public_sample):
            raise OptionError(f"public does not apply: {reason}. Drop it.")
        if self.norm is not None and self.metric != "mean":
            raise OptionError('norm applies to metric="mean" only.')
        if self.metric is not None:
            self._check_metric()
        if self.min_effect is not None and self.effect_epsilon is None:
            raise OptionError("min_effect needs effect_epsilon, which pays for the effect's interval.")
        if self.rows_per_unit > 1 and (self.unit is None or self.design.paired):
            raise OptionError("rows_per_unit above 1 needs a unit column, and works for MMD only.")
        if self.n_features is not None and self.method == "exact":
            raise OptionError('n_features has no meaning with method="exact". Drop one of them.')
        lengths = {self.grid_length(side) for side in self.sides} - {1}
        if len(lengths) > 1:
            raise OptionError("bandwidth_x and bandwidth_y pair up in order, so the grids need one length.")

    def _check_design(self) -> None:
        chosen = "paired" if self.paired else "given" if self.given else f"the {self.test} test"
        for name in self.design.refuses:
            if getattr(self, name) != parse_option(name, None):
                raise OptionError(f"{name} cannot be combined with {chosen}. Drop one of them.")
        if self.permutations == "uniform" and not self.design.has_uniform:
            raise OptionError(
                f'permutations="uniform" cannot be combined with {chosen}, which moves whole bins. Drop it.'
            )
        if self.design.labelled and self.groups is None:
            raise OptionError("groups is required: the public values to compare, such as --groups a,b,c.")
        unnamed = [name for name, listed in self.given or () if listed is None]
        if unnamed and self.explain_epsilon is not None and not self.per_column:
            raise OptionError(
                "explain_epsilon names a stratum by public values only, so given must list the cut points "
                f"or categories of {unnamed[0]!r}."
            )

    def _check_metric(self) -> None:
        given = vars(self) | vars(self.sides[0])
        for name in _KERNEL_OPTIONS:
            if given[name] != parse_option(name, None):
                raise OptionError(f"{name} belongs to the kernel tests. Drop it, or drop metric.")
        if given["scale"] is not None and self.metric not in ("mean", "wasserstein"):
            raise OptionError(f'metric="{self.metric}" is the same at any scale. Drop scale.')
        if isinstance(given["scale"], str):
            raise OptionError("A metric takes public scales only. Give numbers, or drop scale.")

    @staticmethod
    def grid_length(side: KernelOptions) -> int:
        return (
            1
            if side.bandwidth is None
            else len(ADAPTIVE_GRID if side.bandwidth == "adaptive" else side.bandwidth)
        )

    @property
    def untested(self) -> list[str]:
        """The columns that make segments or strata. They are read with the tested ones."""
        return [name for name, _ in self.given or ([self.by] if self.by else ())]

    @property
    def protects_presence(self) -> bool:
        """Whether the guarantee covers adding and removing a record, and not only changing its values."""
        return self.size is not None or not self.permutes

    @property
    def why_no_public_sample(self) -> str | None:
        """None where it is proven that a private record leaves the other sample's observed mean alone."""
        if self.design.name != "two_sample" or self.test != "mmd":
            return "it is for MMD and the metrics on two plain samples"
        if self.protects_presence and self.unit is not None:
            return (
                "with size and unit, a person who joins the private sample may thereby leave the public one"
            )
        return None

    def split(self, private_scales: bool) -> Split | RoundSplit:
        """With `private_scales`, ε and δ add up to the same, and ρ to no more."""
        assert self.guarantee is not None
        if self.watched:
            return RoundSplit(self.guarantee.epsilon)
        if not self.permutes:
            return Split.with_finding(self.guarantee)
        share = self.scale_share if private_scales else Fraction(0)
        return Split.of(self.guarantee, share, self.explain_epsilon, self.effect_epsilon)

    @property
    def bandwidths(self) -> int:
        return max(map(self.grid_length, self.sides))


UNSCALED_IN_A_WATCH = (
    "A watch cannot estimate scales, which would be paid for every night. Give every numeric column bounds "
    "or a scale, or use the drift test, which needs neither."
)
_KERNEL_OPTIONS = (
    *("kernel", "bandwidth", "scale_share", "method", "n_features", "feature_seed", "rows_per_unit"),
    *("per_column", "explain_epsilon", "effect_epsilon", "min_effect", "device"),
)

# Multiples of the default bandwidth. Each kernel is a power of the one before, so one exp serves all three.
ADAPTIVE_GRID = (2.0, 0.5, 0.125)


def parse_sides(design: Design, given: Mapping[str, Any]) -> tuple[KernelOptions, ...]:
    return tuple(_parse_side(given, suffix) for suffix in design.suffixes)


def _parse_side(given: Mapping[str, Any], suffix: str) -> KernelOptions:
    parsed, shared = {}, set()
    for name in (name for name, option in OPTIONS.items() if option.sided):
        spelled = name + suffix if given.get(name + suffix) is not None else name
        parsed[name] = parse_option(name, given.get(spelled), spelled)
        if spelled != name + suffix:
            shared.add(name)
    return KernelOptions(**parsed, suffix=suffix, shared=frozenset(shared))
