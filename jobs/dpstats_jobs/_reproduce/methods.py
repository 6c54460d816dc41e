"""The tests that the panels compare, each with the settings of the authors' runs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from dpstats import baselines
from dpstats._result import Result
from dpstats.baselines._sarrm_rule import choose_rule
from dpstats.extension import parse_test
from dpstats_jobs._reproduce.panels import Point

ALPHA = 0.05
_DELTA = 1e-5
_FEWEST_SUBSETS = 5  # The authors' search for SARRM's k never returns 1.


def _main(x: Any, y: Any, test: str, **options: Any) -> Result:
    engine = options.pop("engine", None)
    return parse_test(test, options).run((x, y), engine)


def _renyi_converted(x: Any, y: Any, test: str, epsilon: float, **options: Any) -> Result:
    """Gaussian noise whose ρ implies (ε, δ), through ε = ρ + 2√(ρ log(1/δ))."""
    rho = (math.sqrt(epsilon - math.log(_DELTA)) - math.sqrt(-math.log(_DELTA))) ** 2
    return _main(x, y, test, epsilon=2 * rho, renyi_order=2, **options)


def _tcs_me(x: Any, y: Any, test: str, n_permutations: int, **options: Any) -> Result:
    return baselines.tcs_me(x, y, test, delta=_DELTA, **options)


METHODS: dict[str, Callable[..., Result]] = {
    "dp": partial(_main, permutations="subgroup"),  # With these the noise is the paper's.
    "naive": baselines.naive,
    "u_statistic": partial(baselines.u_statistic, sensitivity="lower"),
    "tot": baselines.tot,
    "sarrm": partial(baselines.sarrm, fewest_subsets=_FEWEST_SUBSETS),
    "tot_sarrm": partial(baselines.tot_sarrm, fewest_subsets=_FEWEST_SUBSETS),
    "tcs_me": _tcs_me,
    "dpstats": _main,
    "dp_delta": partial(_main, delta=_DELTA, permutations="subgroup"),
    "renyi": partial(_main, renyi_order=2),
    "renyi_converted": _renyi_converted,
}


def permutations_for(method: str, wanted: int) -> int:
    """Only some methods may use fewer than 1,999: naive's noise and SARRM's small levels depend on it."""
    if method == "tcs_me":
        return 0
    return max(wanted, 1999) if method in ("naive", "sarrm", "tot_sarrm") else wanted


def can_run(method: str, point: Point) -> bool:
    if method not in ("sarrm", "tot_sarrm"):
        return True
    return 2 * choose_rule(point.epsilon, ALPHA, _FEWEST_SUBSETS).subsets <= min(point.n, point.m)
