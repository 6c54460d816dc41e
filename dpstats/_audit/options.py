"""The options of the audits. Checking them runs nothing, and imports no mechanism."""

import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dpstats._audit.claims import Claim, ConcentratedClaim, GaussianClaim, RenyiClaim
from dpstats._audit.named_function import NamedFunction
from dpstats._audit.neighbours import neighbours_of
from dpstats._audit.outputs.runs import column_names
from dpstats._values import switch, whole
from dpstats.errors import OptionError

if TYPE_CHECKING:
    from dpstats._audit.people import People

DEFAULT_RUNS = 100_000
_STATED_DELTA = 1e-6


@dataclass(frozen=True)
class FunctionOptions:
    claim: Claim
    runs: int
    neighbours: list[Any]
    batched: bool
    low_bits: bool
    people: "People | None"


def check_audit_options(
    claimed_epsilon: Any = None,
    delta: Any = 0.0,
    confidence: Any = 0.95,
    seed: Any = None,
    *,
    claimed_rho: Any = None,
    claimed_mu: Any = None,
    renyi_order: Any = None,
) -> Claim:
    """The claim. Raises OptionError unless every option is in range."""
    figures = {"claimed_epsilon": claimed_epsilon, "claimed_rho": claimed_rho, "claimed_mu": claimed_mu}
    for name, figure in figures.items():
        if figure is not None and not (_is_real(figure) and 0 <= figure < math.inf):
            raise OptionError(f"{name} must be a finite number, 0 or more, not {figure!r}.")
    if not (_is_real(delta) and 0 <= delta < 1):
        raise OptionError(f"delta must be at least 0 and below 1, not {delta!r}.")
    if not (_is_real(confidence) and 0 < confidence < 1):
        raise OptionError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    check_seed(seed)
    if renyi_order is not None and not (_is_real(renyi_order) and 1 + 1e-6 <= renyi_order <= 1e6):
        raise OptionError(f"renyi_order must be a number above 1, and at most 10^6, not {renyi_order!r}.")
    if claimed_mu is not None:
        if (claimed_epsilon, claimed_rho, renyi_order) != (None, None, None):
            raise OptionError(
                "Give one claim. With claimed_mu, drop claimed_epsilon, claimed_rho and renyi_order."
            )
        return GaussianClaim(float(claimed_mu), float(delta) or _STATED_DELTA)
    if claimed_rho is not None and (claimed_epsilon is not None or renyi_order is not None):
        raise OptionError("Give one claim. With claimed_rho, drop claimed_epsilon and renyi_order.")
    if delta and (claimed_rho is not None or renyi_order is not None):
        raise OptionError("A Rényi or zCDP claim has no delta. Drop it, or claim an (epsilon, delta).")
    if claimed_rho is not None:
        return ConcentratedClaim(float(claimed_rho))
    epsilon = None if claimed_epsilon is None else float(claimed_epsilon)
    return (
        Claim(epsilon, float(delta)) if renyi_order is None else RenyiClaim(epsilon, 0.0, float(renyi_order))
    )


def check_function_options(
    data: Any,
    *,
    claimed_epsilon: Any = None,
    claimed_rho: Any = None,
    claimed_mu: Any = None,
    renyi_order: Any = None,
    delta: Any = 0.0,
    confidence: Any = 0.95,
    runs: Any = DEFAULT_RUNS,
    neighbours: Any = "one",
    bounds: Any = None,
    unit: Any = None,
    batched: Any = False,
    low_bits: Any = True,
    seed: Any = None,
) -> FunctionOptions:
    """Raise OptionError for all that is wrong with a call of `audit_function`, apart from the mechanism."""
    claim = check_audit_options(
        claimed_epsilon,
        delta,
        confidence,
        seed,
        claimed_rho=claimed_rho,
        claimed_mu=claimed_mu,
        renyi_order=renyi_order,
    )
    people = None
    if unit is not None or (
        column_names(data) and isinstance(neighbours, str) and not isinstance(data, np.ndarray)
    ):
        if not (isinstance(neighbours, str) and neighbours == "one" and bounds is None):
            raise OptionError(
                "With a unit, the neighbours add or remove a person. Drop neighbours and bounds."
            )
        from dpstats._audit.people import People

        people = People(data, unit)
    return FunctionOptions(
        claim,
        whole(10, 10**12)("runs", runs),
        list(people.neighbours.values())
        if people
        else neighbours_of(data, neighbours, bounds, np.random.default_rng(seed)),
        switch("batched", batched),
        switch("low_bits", low_bits),
        people,
    )


def check_membership_options(
    *, claimed_epsilon: Any = None, claimed_mu: Any = None, delta: Any = 0.0, confidence: Any = 0.95
) -> Claim:
    """Raise OptionError unless these options of `audit_membership` are in range."""
    return check_audit_options(claimed_epsilon, delta, confidence, claimed_mu=claimed_mu)


def check_mechanism(mechanism: Any) -> None:
    """Raise OptionError unless it is a function, or has the form of a function's name."""
    if isinstance(mechanism, str):
        module, _, name = mechanism.partition(":")
        if all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
            return
    elif callable(mechanism) or isinstance(mechanism, NamedFunction):
        return
    shown = repr(mechanism) if isinstance(mechanism, str) else f"a value of type {type(mechanism).__name__}"
    raise OptionError(
        f'The mechanism must be a function, or the name of one such as "reports.noise:count", not {shown}.'
    )


def check_seed(seed: Any) -> None:
    if seed is not None and not (_is_real(seed) and isinstance(seed, int | np.integer) and seed >= 0):
        raise OptionError(f"seed must be a whole number, 0 or more, not {seed!r}.")


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
