"""Guarantees, levels and charges, as exact rationals."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from dpstats.errors import OptionError

_DEFAULT_PERMUTATIONS = 1999
MOST_PERMUTATIONS = 10**7


@dataclass(frozen=True)
class Charge:
    """What one part of an answer cost, in exact fractions. A result lists these as ``charges``.

    Attributes
    ----------
    purpose : str
        "decision", "scales", "explanation", "effect" or "finding"; or "round", for the whole round of a
        watch.
    epsilon, delta : fractions.Fraction
        The cost in the terms of the result's guarantee. So `epsilon` is a Rényi ε if the result has a
        ``renyi_order``.
    rho : fractions.Fraction
        The same cost in zero-concentrated privacy.

    Examples
    --------
    >>> import dpstats
    >>> result = dpstats.drift_test(range(100), range(100), epsilon=1)
    >>> [(charge.purpose, str(charge.epsilon)) for charge in result.charges]
    [('decision', '2/3'), ('finding', '1/3')]
    """

    purpose: str
    epsilon: Fraction
    delta: Fraction
    rho: Fraction

    def to_dict(self) -> dict[str, str | float]:
        """Give the charge as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name, with the amounts as floats.

        Examples
        --------
        >>> import dpstats
        >>> result = dpstats.privatize([100] + [0] * 99, sensitivity=1, epsilon=1)
        >>> result.charges[0].to_dict()
        {'purpose': 'decision', 'epsilon': 1.0, 'delta': 0.0, 'rho': 0.5}
        """
        amounts = {"epsilon": self.epsilon, "delta": self.delta, "rho": self.rho}
        return {"purpose": self.purpose, **{name: float(amount) for name, amount in amounts.items()}}


@dataclass(frozen=True)
class Guarantee:
    """(ε, δ)-privacy, or (γ, ε)-Rényi privacy when `renyi_order` is γ."""

    epsilon: Fraction
    delta: Fraction = Fraction(0)
    renyi_order: Fraction | None = None

    def __post_init__(self) -> None:
        if self.renyi_order is not None and self.delta:
            raise OptionError("delta has no meaning in a Rényi guarantee. Drop delta or renyi_order.")

    @property
    def xi(self) -> Fraction:
        """ε + log(1/(1 - δ)), rounded down: a pure ξ-private decision is (ε, δ)-private."""
        logarithm = -math.log1p(-float(self.delta)) if self.delta < 0.5 else -math.log(1 - self.delta)
        return self.epsilon + Fraction(logarithm * (1 - 2**-48))

    @property
    def rho(self) -> Fraction:
        return self.xi**2 / 2 if self.renyi_order is None else self.epsilon / self.renyi_order

    @property
    def pure(self) -> "Guarantee":
        """A pure guarantee that implies it, for the mechanisms that need Laplace noise."""
        if self.renyi_order is None:
            return Guarantee(self.xi)
        return Guarantee(Fraction(math.sqrt(2 * self.rho) * (1 - 2**-48)))

    def part(self, epsilon: Fraction) -> "Guarantee":
        """A guarantee of the same kind for a side mechanism. Only the decision can use δ."""
        return replace(self, epsilon=epsilon, delta=Fraction(0))

    def less(self, part: "Guarantee") -> "Guarantee":
        """What is left. At one order, splitting a Rényi ε is splitting ρ."""
        return replace(self, epsilon=self.epsilon - part.epsilon)

    def charge(self, purpose: str) -> Charge:
        return Charge(purpose, self.epsilon, self.delta, self.rho)


@dataclass(frozen=True)
class Level:
    """The false-alarm rate α, and how a decision keeps to it."""

    alpha: Fraction
    n_permutations: int | None = None  # None: the default, raised until α can be resolved.
    randomized: bool = False

    def permutations(self, statistics: int = 1) -> int:
        """The number B of permutations for that many statistics tried together."""
        count = self.n_permutations
        if count is None:
            wanted = math.ceil(5 * statistics / self.alpha) - 1
            count = min(max(_DEFAULT_PERMUTATIONS, wanted), MOST_PERMUTATIONS)
        if self.ranks(count, statistics) < 1 and not self.randomized:
            shared = f" shared by {statistics} statistics" if statistics > 1 else ""
            raise OptionError(
                f"n_permutations={count} can never reject at alpha={float(self.alpha):g}{shared}. "
                f"Use at least {math.ceil(statistics / self.alpha) - 1} permutations, or a larger alpha."
            )
        return count

    def ranks(self, permutations: int, statistics: int) -> int:
        """⌊α(B + 1)/J⌋: a statistic rejects when it ranks among this many from the top."""
        return math.floor(self.alpha * (permutations + 1) / statistics)
