"""Every division of a guarantee among mechanisms."""

from dataclasses import dataclass
from fractions import Fraction

from dpstats._privacy.guarantee import Charge, Guarantee


@dataclass(frozen=True)
class Split:
    """What each mechanism of one test may spend. The noise and the charges both come from here."""

    decision: Guarantee
    scales: Guarantee | None = None
    explanation: Guarantee | None = None
    effect: Guarantee | None = None

    @classmethod
    def of(
        cls, whole: Guarantee, scale_share: Fraction, explanation: Fraction | None, effect: Fraction | None
    ) -> "Split":
        """Private scales take their share out of `whole`. An explanation and an effect come on top."""
        scales = whole.part(whole.epsilon * scale_share)
        extras = (None if epsilon is None else whole.part(epsilon) for epsilon in (explanation, effect))
        return cls(whole.less(scales), scales if scale_share else None, *extras)

    def charges(self) -> tuple[Charge, ...]:
        return tuple(part.charge(purpose) for purpose, part in vars(self).items() if part is not None)


def each_of(budget: Guarantee, mechanisms: int) -> Guarantee:
    """An even share, for side mechanisms."""
    return budget.part(budget.epsilon / mechanisms)


def by_basic_composition(whole: Guarantee, statistics: int) -> Guarantee:
    """The guarantee at which `decide` adds the noise of paying for each statistic on its own.

    Its Laplace scale is 2Δ/ξ, and each statistic is to have Δ/ξ for its own ξ.
    """
    return Guarantee(2 * Guarantee(whole.epsilon / statistics, whole.delta / statistics).xi)
