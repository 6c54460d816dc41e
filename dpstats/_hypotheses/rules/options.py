"""The options of the rules test."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from dpstats._hypotheses.anomaly.options import AnomalyOptions
from dpstats._hypotheses.rules.constraints import Constraint, constraints, tolerance
from dpstats._options import option
from dpstats.errors import OptionError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RulesOptions(AnomalyOptions):
    rules: tuple[Constraint, ...] = option(
        constraints, "NAME=FILTER, or NAME={unique=['id']} as in a job file. Give it once for each rule"
    )
    tolerance: Any = option(
        tolerance, "the share of people who may break a rule that has no share of its own", 0
    )

    def __post_init__(self) -> None:
        from dpstats._data.filters.conditions import IsMissing, Not
        from dpstats._data.names import fold

        rules = self.rules or constraints("rules", None)
        own = {rule: self.tolerance if rule.tolerance is None else rule.tolerance for rule in rules}
        for rule in rules:
            if own[rule] == "usual" and not self.policy.repeats:
                raise OptionError(
                    f'In rule {rule.name!r}: a "usual" tolerance is learned from earlier dates, which only a '
                    "watch has. Give a share such as 0.01, or run the rule in a watch."
                )
            inner = rule.holds.inner if isinstance(rule.holds, Not) else None
            if isinstance(inner, IsMissing) and self.unit and fold(inner.column) == fold(self.unit):
                raise OptionError(
                    f"In rule {rule.name!r}: rows without the unit belong to nobody and are left out, so it "
                    "could never be broken. Watch the number of people, with at_least or an anomaly check."
                )
        # Each rule now has its own, and the gate's rules allow no share beyond what is usual.
        object.__setattr__(self, "rules", tuple(replace(rule, tolerance=own[rule]) for rule in rules))
        object.__setattr__(self, "tolerance", Fraction(0))

    @property
    def reads(self) -> list[str]:
        return list(dict.fromkeys(name for rule in self.rules for name in rule.reads))
