"""How many people must break a rule for it to be seen. It follows from ε and α alone."""

import math
from dataclasses import dataclass
from functools import partial

from dpstats._execution.engine import Resources
from dpstats._execution.rows import Rows
from dpstats._hypotheses.alarm_chance import alarm_chance, least_found
from dpstats._hypotheses.rules.options import RulesOptions
from dpstats._procedure.plan import Outline
from dpstats._statistics.cost import DRAW, Cost, decoding_cost


@dataclass(frozen=True)
class RulesPower:
    people: int  # Beyond any tolerance, to be found four times in five.
    learns: bool
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        usual = '\na "usual" rule needs twice that, and more than its past swings' if self.learns else ""
        return (
            f"{self.people:,} people must break a rule, beyond its tolerance, to be found 4 times in 5{usual}"
        )


def reach(options: RulesOptions) -> RulesPower:
    people = least_found(alarm_chance(options.split(), float(options.alpha)), 1e-9, 1e15)
    return RulesPower(math.ceil(people or 1e15), any(rule.tolerance == "usual" for rule in options.rules))


def outline(options: RulesOptions, rows: Rows, resources: Resources) -> Outline:
    spilled = 8 * rows.count * (3 + len(options.by or ()) + 3 * sum(rule.is_unique for rule in options.rules))
    cost = decoding_cost(rows) + Cost(3, 3, rows.count * (5 + rows.width) * DRAW, spilled, spilled, spilled)
    return Outline.of_scores(
        options,
        [rows.count],
        [rows.width],
        cost,
        n_statistics=len(options.rules),
        power=partial(reach, options),
        counts_people=True,
    )
