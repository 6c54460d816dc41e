"""What the baselines share: their options, their kernels and the public part of their results."""

from collections.abc import Collection, Mapping
from typing import Any

from dpstats import _values as values
from dpstats._data.pairing import Pair
from dpstats._options import Options, options_of
from dpstats._plan import Plan
from dpstats._release import public_facts
from dpstats.errors import OptionError

_COMMON = ("epsilon", "alpha", "scale", "bounds", "unit", "allow_missing_chunks")
PERMUTED_KERNEL = ("kernel", "bandwidth", "n_permutations")


def parse(baseline: str, test: str, given: Mapping[str, Any], also: Collection[str]) -> Options:
    """`also` names the options that this baseline takes besides the common ones."""
    known = options_of(values.one_of("mmd", "hsic")("test", test), private=True)
    for name in given.keys() & known.keys():
        if known[name].name not in (*_COMMON, *also):
            raise OptionError(f"The {baseline} baseline does not take {name}. Drop it.")
    options = Options.parse(test, {**given, "method": "exact"})
    if any(options.grid_length(side) > 1 for side in options.sides):
        raise OptionError("A baseline takes one bandwidth, not a grid.")
    return options


def public_plan(pair: Pair, options: Options) -> Plan:
    plan = Plan.of(pair, options)
    if plan.estimates_scales:
        raise OptionError("The baselines estimate no scales. Give every numeric column a scale or bounds.")
    return plan


def facts(
    baseline: str, options: Options, pair: Pair, n: int, m: int, caveats: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The fields of a result that say which test ran on what, and what was asked of it."""
    assert options.guarantee is not None
    public = public_facts(pair)
    return {
        "test": f"{baseline}_{options.test}",
        "kind": "two_sample" if options.test == "mmd" else "independence",
        "sizes": (n, m) if options.test == "mmd" else (n,),
        "alpha": float(options.level.alpha),
        "epsilon": float(options.guarantee.epsilon),
        "delta": float(options.guarantee.delta),
        "renyi_order": None,
        "charges": options.charges(),
        "sizes_withheld": public["sizes_withheld"],
        "assumptions": public["assumptions"] + caveats,
    }
