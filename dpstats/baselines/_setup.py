"""What the baselines share: their options, their kernels and the public part of their results."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

from dpstats import _values as values
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Engine, Resources
from dpstats._execution.rows import Rows
from dpstats._hypotheses.kernel.hsic import HSIC
from dpstats._hypotheses.kernel.mmd import MMD
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._options import Options
from dpstats._procedure.measurement import Measurement, measure
from dpstats._procedure.procedure import Procedure
from dpstats._procedure.release import public_facts
from dpstats._procedure.tests import options_of
from dpstats._statistics.cost import Cost
from dpstats._statistics.statistic import Statistic
from dpstats.errors import OptionError

_COMMON = ("epsilon", "alpha", "scale", "bounds", "unit", "allow_missing_chunks")
KERNEL_STATISTICS: dict[str, type[KernelStatistic]] = {"mmd": MMD, "hsic": HSIC}
PERMUTED_KERNEL = ("kernel", "bandwidth", "n_permutations")


def parse(
    baseline: str, test: str, given: Mapping[str, Any], also: Collection[str]
) -> tuple[Options, Engine | None]:
    """`also` names the options that this baseline takes besides the common ones."""
    known = options_of(values.one_of(*KERNEL_STATISTICS)("test", test), private=True)
    for name in given.keys() & known.keys():
        if known[name].name not in (*_COMMON, *also):
            raise OptionError(f"The {baseline} baseline does not take {name}. Drop it.")
    given = {**given, "method": "exact"}
    engine = given.pop("engine", None)
    options = Procedure.parse(test, given).options
    if any(options.grid_length(side) > 1 for side in options.sides):
        raise OptionError("A baseline takes one bandwidth, not a grid.")
    return options, engine


def facts(
    baseline: str, options: Options, measurement: Measurement, caveats: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The fields of a result that say which test ran on what, and what was asked of it."""
    assert options.guarantee is not None
    public = public_facts(measurement)
    return public | {
        "test": f"{baseline}_{options.test}",
        "alpha": float(options.level.alpha),
        "epsilon": float(options.guarantee.epsilon),
        "delta": float(options.guarantee.delta),
        "renyi_order": None,
        "charges": options.split(private_scales=False).charges(),
        "assumptions": public["assumptions"] + caveats,
    }


def measured(
    build: Callable[[KernelStatistic], Statistic], options: Options, x: Any, y: Any, engine: Engine | None
) -> AbstractContextManager[Measurement]:
    """The stages of every test, for the statistic that `build` makes of the test's own."""

    def of(pair: Pair, options: Options) -> Statistic:
        statistic = KERNEL_STATISTICS[options.test].of(pair, options)
        if statistic.private_scales:
            raise OptionError(
                "The baselines estimate no scales. Give every numeric column a scale or bounds."
            )
        return build(statistic)

    return measure(of, options, x, y, engine)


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
