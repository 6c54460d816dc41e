"""What a charge costs and whether a budget can pay it, in exact rationals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dpstats._privacy.guarantee import Charge

ACCOUNTINGS = ("sum", "zcdp")
_MARGIN = 1e-12  # Relative; far above the rounding of the few float operations in the conversion.


@dataclass(frozen=True)
class PrivacyLoss:
    """A privacy loss in both currencies. A Rényi check has only `rho`, and leaves the others at zero."""

    epsilon: Fraction = Fraction(0)
    delta: Fraction = Fraction(0)
    rho: Fraction = Fraction(0)

    @classmethod
    def total(cls, charges: "Iterable[Charge]", renyi: bool) -> "PrivacyLoss":
        """What some mechanisms cost together. A Rényi ε is not the ε of (ε, δ), so it is left out."""
        total = sum((cls(charge.epsilon, charge.delta, charge.rho) for charge in charges), cls())
        return cls(rho=total.rho) if renyi else total

    def covers(self, spent: "PrivacyLoss") -> bool:
        """Whether `spent` is no larger, in any currency. No ε covers a loss that has a ρ alone."""
        if self.epsilon and spent.rho and not spent.epsilon:
            return False
        return spent.epsilon <= self.epsilon and spent.delta <= self.delta and spent.rho <= self.rho

    def to_dict(self) -> dict[str, float]:
        return {name: float(amount) for name, amount in vars(self).items()}

    def __add__(self, other: "PrivacyLoss") -> "PrivacyLoss":
        return PrivacyLoss(self.epsilon + other.epsilon, self.delta + other.delta, self.rho + other.rho)

    def beyond(self, paid: "PrivacyLoss") -> "PrivacyLoss":
        """What must be added to `paid` for it to be no less than this, in any currency."""
        amounts = (self.epsilon - paid.epsilon, self.delta - paid.delta, self.rho - paid.rho)
        return PrivacyLoss(*(max(amount, Fraction(0)) for amount in amounts))

    def repeated(self, times: int) -> "PrivacyLoss":
        return PrivacyLoss(self.epsilon * times, self.delta * times, self.rho * times)

    def doubled_sensitivity(self) -> "PrivacyLoss":
        """The cost to a record that may be in both samples, and so moves each statistic by 2Δ.

        Laplace noise is then pure 2ξ-DP, and 2ξ = 2ε + log(1/(1 - δ)²) with (1 - δ)² ≥ 1 - 2δ.
        """
        return PrivacyLoss(2 * self.epsilon, 2 * self.delta, 4 * self.rho)


@dataclass(frozen=True)
class Budget:
    epsilon: Fraction
    delta: Fraction = Fraction(0)
    accounting: str = "sum"
    partitioned: bool = False  # Each date's data has this budget to itself.
    renews: str | None = None  # Each period has it anew.
    name: str | None = None  # Every dataset that names it shares it.

    def raised(self, amounts: Iterable[tuple[Fraction, Fraction]]) -> "Budget":
        """With each ε and δ added."""
        budget = self
        for epsilon, delta in amounts:
            budget = replace(budget, epsilon=budget.epsilon + epsilon, delta=budget.delta + delta)
        return budget

    def times_affordable(self, spent: PrivacyLoss, cost: PrivacyLoss) -> int | None:
        """How many more times `cost` can be paid; None if it is free."""
        if self.accounting == "zcdp":
            rooms = [(largest_rho(self.epsilon, self.delta) - spent.rho, cost.rho)]
        else:
            rooms = [(self.epsilon - spent.epsilon, cost.epsilon), (self.delta - spent.delta, cost.delta)]
        return min((max(room // price, 0) for room, price in rooms if price), default=None)

    def express(self, cost: PrivacyLoss) -> dict[str, float]:
        """A cost in this budget's terms, for display."""
        if self.accounting == "zcdp":
            epsilon = zcdp_epsilon(float(cost.rho), float(self.delta))
            return {"epsilon": epsilon, "delta": float(self.delta if cost.rho else 0), "rho": float(cost.rho)}
        return {"epsilon": float(cost.epsilon), "delta": float(cost.delta)}

    def remaining(self, spent: PrivacyLoss) -> dict[str, float]:
        if self.accounting == "zcdp":
            return {
                "epsilon": max(float(self.epsilon) - self.express(spent)["epsilon"], 0.0),
                "rho": max(float(largest_rho(self.epsilon, self.delta) - spent.rho), 0.0),
            }
        return {
            "epsilon": max(float(self.epsilon - spent.epsilon), 0.0),
            "delta": max(float(self.delta - spent.delta), 0.0),
        }

    def largest_check(self, spent: PrivacyLoss) -> float:
        """The largest charge of pure ε that can still be paid, rounded down to six digits."""
        digits = Context(prec=6, rounding=ROUND_DOWN)
        if self.accounting == "zcdp":
            room = Fraction(math.sqrt(2 * self.remaining(spent)["rho"]) * (1 - _MARGIN))
        else:
            room = max(self.epsilon - spent.epsilon, Fraction(0))
        return float(digits.divide(room.numerator, room.denominator))

    def left(self, spent: PrivacyLoss) -> dict[str, float]:
        """What remains, in the currency that adds up. Under zcdp, the ε that remains is no check's price."""
        remaining = self.remaining(spent)
        return {"rho": remaining["rho"]} if self.accounting == "zcdp" else remaining

    def size(self, cost: PrivacyLoss) -> tuple[Fraction, ...]:
        """Orders costs by how much of this budget they take."""
        return (cost.rho,) if self.accounting == "zcdp" else (cost.epsilon, cost.delta)

    def price(self, cost: PrivacyLoss) -> dict[str, float]:
        """A cost in the currency that this budget adds up."""
        return {"rho": float(cost.rho)} if self.accounting == "zcdp" else self.express(cost)

    def to_dict(self) -> dict[str, Any]:
        return {"epsilon": float(self.epsilon), "delta": float(self.delta)}


def in_words(amounts: dict[str, float]) -> str:
    """Amounts such as `ε = 0.5, δ = 1e-06`, without a δ of zero."""
    letters = {"epsilon": "ε", "delta": "δ", "rho": "ρ"}
    return ", ".join(
        f"{letters[name]} = {value:.6g}" for name, value in amounts.items() if value or name != "delta"
    )


def zcdp_epsilon(rho: float, delta: float) -> float:
    """An ε for which ρ-zCDP implies (ε, δ)-DP, rounded up.

    Every Rényi order a > 1 gives the valid bound aρ + log(1 - 1/a) + (log(1/δ) - log a)/(a - 1)
    (Canonne, Kamath and Steinke, arXiv 2004.00010), so the search affects tightness only. The bound's
    derivative in a vanishes where ρ(a - 1)² = log(1/δ) - log a.
    """
    if rho == 0:
        return 0.0
    surprise = -math.log(delta)
    low, high = 0.0, math.sqrt(surprise) / math.sqrt(rho)  # Brackets a - 1.
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rho * middle * middle < surprise - math.log1p(middle) else (low, middle)
    terms = [(1 + high) * rho, -math.log1p(1 / high), surprise / high, -math.log1p(high) / high]
    return max(sum(terms) + _MARGIN * sum(map(abs, terms)), 0.0)


@lru_cache(maxsize=256)
def largest_rho(epsilon: Fraction, delta: Fraction) -> Fraction:
    """The ρ that a budget of (ε, δ) holds, rounded down."""
    low, high = 0.0, float(epsilon)
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if zcdp_epsilon(middle, float(delta)) <= epsilon else (low, middle)
    return Fraction(low)
