"""What the baselines share: their options, their kernels and the public part of their results."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from dpstats import _values as values
from dpstats._data.sample import Sample
from dpstats._data.samples.pairing import Pair
from dpstats._docstrings import Public, documented
from dpstats._execution.engine import Engine, Resources
from dpstats._execution.rows import Rows
from dpstats._hypotheses import TESTS, options_of, parse_test
from dpstats._hypotheses.kernel.functions import hsic_test, mmd_test
from dpstats._hypotheses.kernel.hsic.statistic import HSIC
from dpstats._hypotheses.kernel.mmd.statistic import MMD
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._privacy.policy import Once
from dpstats._procedure.permutation_test import PermutationTest
from dpstats._procedure.permuted import PermutationSummary
from dpstats._statistics.cost import Cost
from dpstats._statistics.options import PermutationOptions
from dpstats._statistics.statistic import Statistic
from dpstats.errors import OptionError

_COMMON = ("epsilon", "alpha", "scale", "bounds", "unit", "allow_missing_chunks")
KERNEL_STATISTICS: dict[str, type[KernelStatistic]] = {"mmd": MMD, "hsic": HSIC}
PERMUTED_KERNEL = ("kernel", "bandwidth", "n_permutations")
_PARAMETERS = """
x, y : array_like or data frame
    Two samples, as for `dpstats.mmd_test`; or for HSIC two sets of variables, paired row by row.
test : {"mmd", "hsic"}, default "mmd"
    Whether to test for a difference or a dependence. Only HSIC takes options that end in ``_x`` or ``_y``.
bandwidth : float, optional
    One bandwidth, and not a grid. The default is that of `dpstats.mmd_test`.
bandwidth_x, bandwidth_y : float, optional
    The bandwidth of one side, in place of `bandwidth`.
scale : float, array_like or mapping, optional
    Public divisors of the numeric columns. A baseline estimates none: an array has a scale of 1 by default,
    and each numeric column of a frame needs a scale or `bounds`.
scale_x, scale_y : float, array_like or mapping, optional
    The scales of one side, in place of `scale`.
"""


def baseline(
    also: Collection[str], *like: Any, tests: Collection[str] = KERNEL_STATISTICS
) -> Callable[[Public], Public]:
    """Document a baseline that takes the options `also`, besides the common ones."""
    refused = [name for test in tests for name in _refused(test, also)]
    return documented(*like, _PARAMETERS, mmd_test, hsic_test, options=options_of(*tests, without=refused))


def _refused(test: str, also: Collection[str]) -> list[str]:
    known = TESTS[test].takes()
    return [name for name, one in known.items() if Once in one.under and one.name not in (*_COMMON, *also)]


def parse(
    baseline: str, test: str, written: Mapping[str, Any], also: Collection[str]
) -> tuple[PermutationOptions, Engine | None]:
    """`also` names the options that this baseline takes besides the common ones."""
    for name in written.keys() & _refused(values.one_of(*KERNEL_STATISTICS)("test", test), also):
        raise OptionError(f"The {baseline} baseline does not take {name}. Drop it.")
    written = {**written, "method": "exact"}
    engine = written.pop("engine", None)
    options = parse_test(test, written).options
    if any(side.grid_length > 1 for side in options.sides):
        raise OptionError("A baseline takes one bandwidth, not a grid. Give bandwidth as one number.")
    return options, engine


def facts(
    baseline: str, options: PermutationOptions, summary: PermutationSummary, caveats: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The fields of a result that say which test ran on what, and what was asked of it."""
    assert options.guarantee is not None
    public = summary.facts()
    return public | {
        "test": f"{baseline}_{options.test}",
        "kind": options.wording.kind,
        "alpha": float(options.level.alpha),
        "epsilon": float(options.guarantee.epsilon),
        "delta": float(options.guarantee.delta),
        "renyi_order": None,
        "charges": options.split().charges(),
        "assumptions": public["assumptions"] + caveats,
    }


def measured(
    build: Callable[[KernelStatistic], Statistic],
    options: PermutationOptions,
    x: Any,
    y: Any,
    engine: Engine | None,
) -> AbstractContextManager[PermutationSummary]:
    """The stages of every test, for the statistic that `build` makes of the test's own."""
    return cast(Any, _Baseline(replace(options, as_published=True), {}, build).measured((x, y), engine))


@dataclass(frozen=True, eq=False, repr=False)
class _Baseline(PermutationTest):
    build: Callable[[KernelStatistic], Statistic]

    @property
    def label(self) -> str:
        return self.build.__qualname__

    def prepare(self, samples: Sequence[Sample]) -> tuple[Pair, Statistic]:
        pair, statistic = super().prepare(samples)
        assert isinstance(statistic, KernelStatistic)
        as_in_the_paper = not (
            pair.x.columns
            or pair.y.columns
            or any(isinstance(side.scale, str) for side in self.options.sides)
        )
        if any(statistic.unknown_scales) and not as_in_the_paper:
            raise OptionError(
                "The baselines estimate no scales. Give every numeric column a scale or bounds."
            )
        return pair, self.build(replace(statistic.with_scales(1.0), scaled=None))


@dataclass(frozen=True, eq=False, repr=False)
class BaselineStatistic(Statistic):
    """A baseline's statistic, on the kernels of the main test. It costs no more than that test does."""

    @classmethod
    def like(cls, statistic: KernelStatistic, *settings: Any) -> Self:
        return cls(
            statistic.options, statistic.encodings, statistic.names, statistic.n, statistic.m, *settings
        )

    @property
    def main(self) -> KernelStatistic:
        return KERNEL_STATISTICS[self.options.test](self.options, self.encodings, self.names, self.n, self.m)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        return self.main.cost(x, y, resources)
