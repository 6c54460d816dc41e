"""From a statistic's values under every permutation to an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources
from dpstats._privacy import effect, privatizer
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats._privacy.sensitivity import Rounding, Sensitivity
from dpstats._privacy.split import each_of, each_of_a_group
from dpstats._privacy.watch import Question
from dpstats._procedure import nonprivate
from dpstats._procedure.assumptions import assumptions_of
from dpstats._procedure.summary import Summary, result_of
from dpstats._result import Effect, Result
from dpstats._statistics.options import PermutationOptions
from dpstats._statistics.statistic import Statistic
from dpstats.errors import OptionError

_ROW_COUNTS = "people have as many rows in one sample as in the other, or that counts as a difference."
_LARGE_ENOUGH = "each sample has at least `size` records. The false-alarm rate rests on that."
_PUBLIC = "sample {} is public. The guarantee covers the records of the other sample only."
_ROUGH_SIZE = "the rough number of records is public: the width of the effect's interval shows it."


@dataclass(frozen=True, repr=False)
class Computed:
    statistic: Statistic
    values: np.ndarray  # (J, B + 1), the observed ones first.
    sensitivity: Sensitivity


@dataclass(frozen=True, eq=False, repr=False)
class PermutationSummary(Summary):
    options: PermutationOptions
    pair: Pair
    resources: Resources
    tested: Computed
    by_column: Computed | None  # For an explanation.
    _answered: list[Question] = field(default_factory=list)

    @property
    def may_change_sides(self) -> bool:
        return self.pair.may_change_sides

    @property
    def assumptions(self) -> tuple[str, ...]:
        options = self.options
        own = {
            _ROW_COUNTS: options.rows_per_unit > 1,
            _LARGE_ENOUGH: options.size is not None,
            _ROUGH_SIZE: options.size is None and options.effect_epsilon is not None,
            _PUBLIC.format(options.public): options.public is not None,
        }
        return (
            *assumptions_of(self.pair, options.protects_presence),
            *(text for text, applies in own.items() if applies),
            *self.tested.statistic.assumptions,
        )

    def facts(self) -> dict[str, Any]:
        return super().facts() | {
            "test": self.tested.statistic.name,
            "charges": self.tested.statistic.split.charges(),
            "sizes": self.tested.statistic.sizes,
            "sizes_withheld": self.options.size is None,
            "left_out": self.pair.left_out,
        }

    def answer(self, question: Question) -> Result:
        options, tested, statistic = self.options, self.tested, self.tested.statistic
        question = self.admitted(question)
        split, asked = statistic.split, _unmuted(statistic, question.muted)
        bound = statistic.for_decision(tested.sensitivity)
        if bound.divisor is not None:
            if self._answered:  # The first answer tells something of the permutations, which must be secret.
                raise OptionError(
                    "This summary answers only once, since its noise relies on permutations that no earlier "
                    "answer has used. Run the test again for another answer."
                )
            self._answered.append(question)
        values = bound.cautious(tested.values)
        values[:, 0] -= float(options.tolerance)
        facts = {"method": statistic.method, "permutations": statistic.permutations, **self.facts()}
        if options.pvalue:
            moves = question.multiplier * bound.delta
            result = with_pvalue(values, moves, split.decision, options.level, statistic.columns, **facts)
        else:
            moves = question.multiplier * bound.decision[asked]
            result = decision(
                values[asked],
                moves,
                split.decision,
                options.level,
                question.handicap,
                hidden_by_first=bound.divisor is None,
                **facts,
            )
        result = replace(
            result, sensitivity=question.multiplier * float(tested.sensitivity.delta[asked].max())
        )
        if split.finding is not None and result.reject and statistic.columns:
            result = replace(result, column=_explain(tested, split.finding, question))
        if split.explanation is not None:
            assert self.by_column is not None
            name = _explain(self.by_column, split.explanation, question)
            of_part = self.by_column.statistic.names_a_part
            result = replace(result, group=name) if of_part else replace(result, column=name)
        if split.effect is not None:
            size = _effect(tested, each_of_a_group(split.effect, 1, question.multiplier))
            size = effect.coarsened(size) if result.sizes_withheld else size
            result = replace(result, effect=size)
            if options.min_effect is not None:
                beyond = size.low > options.min_effect
                result = replace(
                    result, reject=result.reject and beyond, min_effect=float(options.min_effect)
                )
        return result

    def shown(self) -> nonprivate.Result:
        return nonprivate.ranked(self.tested.statistic, *self.rounded())

    def rounded(self) -> tuple[np.ndarray, Rounding]:
        """The statistics, with 0 for those that are only rounding, and the bounds on their error."""
        values, bound = self.tested.values, self.tested.statistic.rounding(self.resources)
        return np.where(values <= np.sqrt(bound.squared) + bound.linear, 0.0, values), bound


def decision(
    statistics: np.ndarray,
    sensitivities: np.ndarray,
    guarantee: Guarantee,
    level: Level,
    handicap: int = 0,
    hidden_by_first: bool = False,
    **facts: Any,
) -> Result:
    """Privatize (J, B + 1) statistics."""
    reject = privatizer.decide(
        statistics, sensitivities, guarantee, level, handicap, hidden_by_first=hidden_by_first
    )
    shape = {"n_permutations": statistics.shape[1] - 1, "n_statistics": len(statistics)}
    return result_of(reject, float(sensitivities.max()), guarantee, level, **shape | facts)


def with_pvalue(
    statistics: np.ndarray,
    sensitivities: np.ndarray,
    guarantee: Guarantee,
    level: Level,
    columns: Sequence[str] = (),
    **facts: Any,
) -> Result:
    """With `columns`, each has a run of the rows and an even share of ε, and Holm's method corrects them."""
    count = len(columns) or 1
    each, parts = (
        each_of(guarantee.pure, count),
        (np.split(one, count) for one in (statistics, sensitivities)),
    )
    found = [privatizer.pvalue(rows, bounds, each) for rows, bounds in zip(*parts, strict=True)]
    least = Fraction(0)
    for place, at in enumerate(sorted(range(count), key=found.__getitem__)):
        least = found[at] = min(max(least, (count - place) * found[at]), Fraction(1))
    by_name: dict[str, float] = {}
    for name, one in zip(columns, found, strict=False):  # An embedding's coordinates share its name.
        by_name[name] = min(by_name.get(name, 1.0), float(one))
    largest = float(sensitivities.max())
    facts |= {
        "n_permutations": statistics.shape[1] - 1,
        "n_statistics": len(statistics),
        "noise_scale": privatizer.pvalue_noise_scale(largest, each),
        "pvalue": float(min(found)),
        "pvalues": by_name or None,
    }
    return result_of(min(found) <= level.alpha, largest, guarantee, level, **facts)


def noise_scale_of(statistic: Statistic, bound: Sensitivity) -> float:
    """The largest, as a result will give it."""
    guarantee = statistic.split.decision
    if statistic.options.pvalue:
        each = each_of(guarantee.pure, len(statistic.columns) or 1)
        return privatizer.pvalue_noise_scale(float(bound.delta.max()), each)
    return privatizer.decision_noise_scale(float(statistic.for_decision(bound).decision.max()), guarantee)


def _unmuted(statistic: Statistic, muted: frozenset[str | None]) -> np.ndarray:
    """For each of its J statistics, whether it may raise an alarm."""
    of_columns = [name not in muted for name in statistic.columns] or [True]
    if not any(of_columns):
        raise OptionError(
            "Everything that the test covers is muted by an earlier alarm. Acknowledge that first."
        )
    return np.repeat(of_columns, statistic.count // len(of_columns))


def _explain(computed: Computed, budget: Guarantee, question: Question) -> str:
    names, sensitivity = computed.statistic.columns, computed.sensitivity
    observed = sensitivity.floored(computed.values[:, :1]).reshape(len(names), -1).max(axis=1)
    scores, bound = computed.statistic.standing(
        observed, sensitivity.observed.reshape(len(names), -1).max(axis=1)
    )
    asked = [at for at, name in enumerate(names) if name not in question.muted]
    return names[asked[privatizer.noisy_argmax(scores[asked], question.multiplier * bound, budget)]]


def _effect(tested: Computed, budget: Guarantee) -> Effect:
    alpha = float(tested.statistic.options.alpha)
    sampling = tested.statistic.effect_error(alpha / 2)
    return effect.release_effect(tested.values[:, 0], tested.sensitivity, sampling, budget, alpha)
