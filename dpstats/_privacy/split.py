"""Every division of a guarantee among mechanisms."""

from dataclasses import dataclass
from fractions import Fraction

from dpstats._privacy.guarantee import Charge, Guarantee

_AFTER_AN_ALARM = Fraction(1, 3)
_HANDICAP = Fraction(1, 4)  # Of what is left for the alarm itself.


@dataclass(frozen=True)
class Split:
    """What each mechanism of one test may spend. The noise and the charges both come from here."""

    decision: Guarantee
    scales: Guarantee | None = None
    explanation: Guarantee | None = None
    effect: Guarantee | None = None
    finding: Guarantee | None = None

    @classmethod
    def of(
        cls, whole: Guarantee, scale_share: Fraction, explanation: Fraction | None, effect: Fraction | None
    ) -> "Split":
        """Private scales take their share out of `whole`. An explanation and an effect come on top."""
        scales = whole.part(whole.epsilon * scale_share)
        extras = (None if epsilon is None else whole.part(epsilon) for epsilon in (explanation, effect))
        return cls(whole.less(scales), scales if scale_share else None, *extras)

    @classmethod
    def with_finding(cls, whole: Guarantee) -> "Split":
        """For the drift test, whose ε covers what follows a rejection too."""
        finding = whole.part(whole.epsilon * _AFTER_AN_ALARM)
        return cls(whole.less(finding), finding=finding)

    def charges(self) -> tuple[Charge, ...]:
        return tuple(part.charge(purpose) for purpose, part in vars(self).items() if part is not None)


@dataclass(frozen=True)
class RoundSplit:
    """One round of a watch: ε₁ for the handicap, ε₂ for the alarm, and the rest for what follows it."""

    epsilon: Fraction
    scales = explanation = effect = None

    @property
    def finding(self) -> Guarantee:
        return Guarantee(self.epsilon * _AFTER_AN_ALARM)

    @property
    def handicap(self) -> Guarantee:
        return Guarantee((self.epsilon - self.finding.epsilon) * _HANDICAP)

    @property
    def decision(self) -> Guarantee:
        """A question's noise hides a move of two margins for ε₂: it is that of one decision at ε₂/2."""
        return Guarantee((self.epsilon - self.finding.epsilon - self.handicap.epsilon) / 2)

    def charges(self) -> tuple[Charge, ...]:
        return (Guarantee(self.epsilon).charge("round"),)


@dataclass(frozen=True)
class FindingSplit:
    choice: Guarantee  # Of the column, the segment and the change.
    numerator: Guarantee  # Of the share.
    denominator: Guarantee
    breadth: Guarantee  # Whether many columns moved.

    @classmethod
    def of(cls, budget: Guarantee) -> "FindingSplit":
        return cls(*(budget.part(budget.epsilon * fifteenths / 15) for fifteenths in (10, 2, 1, 2)))


@dataclass(frozen=True)
class DiagnosisSplit:
    """The anomaly check's finding. Most goes to the choice, since a wrong place misleads most."""

    choice: Guarantee
    numerator: Guarantee
    denominator: Guarantee
    novelty: Guarantee  # Whether the values are new.

    @classmethod
    def of(cls, budget: Guarantee) -> "DiagnosisSplit":
        return cls(*(budget.part(budget.epsilon * parts / 36) for parts in (27, 4, 1, 4)))

    def without_novelty(self) -> "DiagnosisSplit":
        """For a gap that has no values to be new. The same ε goes to its share."""
        part, rest = (
            self.choice.part,
            self.numerator.epsilon + self.denominator.epsilon + self.novelty.epsilon,
        )
        return DiagnosisSplit(self.choice, part(rest * 2 / 3), part(rest / 3), part(Fraction(0)))


def each_of(budget: Guarantee, mechanisms: int) -> Guarantee:
    """An even share, for side mechanisms."""
    return budget.part(budget.epsilon / mechanisms)


def each_of_a_group(budget: Guarantee, mechanisms: int, changes: int) -> Guarantee:
    """An even share, where one record makes so many changes: they cost that many ε, or its square in ρ."""
    return each_of(budget, mechanisms * changes ** (1 if budget.renyi_order is None else 2))


def by_basic_composition(whole: Guarantee, statistics: int) -> Guarantee:
    """The guarantee at which `decide` adds the noise of paying for each statistic on its own.

    Its Laplace scale is 2Δ/ξ, and each statistic is to have Δ/ξ for its own ξ.
    """
    return Guarantee(2 * Guarantee(whole.epsilon / statistics, whole.delta / statistics).xi)
