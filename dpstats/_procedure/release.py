"""From raw statistics to a result. All that is derived from data passes through the privatizer here."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._privacy import effect, privatizer
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats._privacy.watch import Question
from dpstats._procedure.measurement import Computed, Measurement
from dpstats._result import Effect, Result
from dpstats._statistics.statistic import Statistic
from dpstats.errors import OptionError

_SELECTED = (
    "which rows the split or filter chose is public. To protect that label too, test it for "
    "independence (hsic)."
)
_WHOSE = "a person is the record, and which rows are whose is public."
_PEOPLE = f"{_WHOSE} To protect which sample a person is in, test that label for independence (hsic)."
_INFERRED = "the kinds of the columns, which were inferred from their values, are public."
_LENGTHS = "the length of each embedding is public, even where it was read from the first list."
_SPLIT = "a record that moves from one sample to the other is removed and added, and so loses twice the ε."
_IN_BOTH = (
    "each row of a person in both samples was as likely to fall on either side, whoever they are. The "
    "false-alarm rate rests on that."
)
_ROW_IS_PERSON = (
    "the sample without a unit column has one row a person. If it has a row a visit, regulars weigh more "
    "there, and the false-alarm rate does not hold."
)
_ROW_COUNTS = "people have as many rows in one sample as in the other, or that counts as a difference."
_LARGE_ENOUGH = "each sample has at least `size` records. The false-alarm rate rests on that."
_PUBLIC = "sample {} is public. The guarantee covers the records of the other sample only."
_ROUGH_SIZE = "the rough number of records is public: the width of the effect's interval shows it."


def result_of(reject: bool, sensitivity: float, guarantee: Guarantee, level: Level, **facts: Any) -> Result:
    """`facts` are further, public, fields of the result."""
    of_a_decision: dict[str, Any] = {
        "alpha": float(level.alpha),
        "randomized": level.randomized,
        "epsilon": float(guarantee.epsilon),
        "delta": float(guarantee.delta),
        "renyi_order": None if guarantee.renyi_order is None else float(guarantee.renyi_order),
        "charges": (guarantee.charge("decision"),),
        "noise_scale": privatizer.decision_noise_scale(sensitivity, guarantee),
    }
    return Result(reject=reject, sensitivity=sensitivity, **of_a_decision | facts)


def decision(
    statistics: np.ndarray,
    sensitivities: np.ndarray,
    guarantee: Guarantee,
    level: Level,
    handicap: int = 0,
    **facts: Any,
) -> Result:
    """Privatize (J, B + 1) statistics."""
    reject = privatizer.decide(statistics, sensitivities, guarantee, level, handicap)
    shape = {"n_permutations": statistics.shape[1] - 1, "n_statistics": len(statistics)}
    return result_of(reject, float(sensitivities.max()), guarantee, level, **shape | facts)


def public_facts(measurement: Measurement) -> dict[str, Any]:
    """What a result says of its test, its price, and how its samples were made."""
    pair, statistic = measurement.pair, measurement.tested.statistic
    options, presence = statistic.options, statistic.options.protects_presence
    assert options.guarantee is not None
    selected, people = pair.x.selected or pair.y.selected, pair.units != (None, None)
    withheld = (selected or people or options.watched or statistic.withholds_sizes) and not presence
    assumed = {
        _SELECTED: selected and not presence,
        _SPLIT: pair.x.selected and pair.y.selected and presence and not pair.paired,
        _WHOSE if pair.paired else _PEOPLE: people and not presence,
        _IN_BOTH: None not in pair.units and not pair.paired,
        _ROW_IS_PERSON: people and None in pair.units and not pair.paired,
        _ROW_COUNTS: options.rows_per_unit > 1,
        _LARGE_ENOUGH: options.size is not None,
        _ROUGH_SIZE: withheld and options.effect_epsilon is not None,
        _PUBLIC.format(options.public): options.public is not None,
        _INFERRED: pair.x.inferred or pair.y.inferred,
        _LENGTHS: any(column.length for sample in (pair.x, pair.y) for column in sample.columns or ()),
    }
    return {
        "test": statistic.name,
        "kind": options.design.name,
        "epsilon": float(options.guarantee.epsilon),
        "charges": options.split(measurement.private_scales).charges(),
        "tolerance": float(options.tolerance) or None,
        "watched": options.watched,
        "protects_presence": presence,
        "sizes": statistic.sizes if options.permutes else (),
        "sizes_withheld": withheld,
        "assumptions": (*(text for text, applies in assumed.items() if applies), *statistic.assumptions),
    }


def release(measurement: Measurement, question: Question | None = None) -> Result:
    tested, statistic = measurement.tested, measurement.tested.statistic
    options, split = statistic.options, statistic.options.split(measurement.private_scales)
    muted, copies = (question.muted, question.copies) if question else (frozenset(), 1)
    values = tested.sensitivity.cautious(tested.values)
    values[:, 0] -= float(options.tolerance)
    asked = _unmuted(statistic, muted)
    result = decision(
        values[asked],
        copies * tested.sensitivity.decision[asked],
        split.decision,
        options.level,
        question.round.handicap if question else 0,
        method=statistic.method,
        permutations=statistic.permutations,
        **public_facts(measurement),
    )
    result = replace(result, sensitivity=copies * float(tested.sensitivity.delta[asked].max()))
    if question and result.reject and statistic.columns:
        assert split.finding is not None
        result = replace(result, column=_explain(tested, split.finding, muted, copies))
    if split.explanation is not None:
        assert measurement.by_column is not None
        name = _explain(measurement.by_column, split.explanation, muted, copies)
        of_part = measurement.by_column.statistic.names_a_part
        result = replace(result, group=name) if of_part else replace(result, column=name)
    if split.effect is not None:
        size = _effect(tested, split.effect)
        size = effect.coarsened(size) if result.sizes_withheld else size
        result = replace(result, effect=size)
        if options.min_effect is not None:
            beyond = size.low > options.min_effect
            result = replace(result, reject=result.reject and beyond, min_effect=float(options.min_effect))
    return result


def _unmuted(statistic: Statistic, muted: frozenset[str | None]) -> np.ndarray:
    """For each of the J statistics. One that covers all the columns together cannot leave any out."""
    of_columns = [name not in muted for name in statistic.columns] or [True]
    if not any(of_columns):
        raise OptionError("Everything that the test covers is muted.")
    return np.repeat(of_columns, statistic.count // len(of_columns))


def _explain(computed: Computed, budget: Guarantee, muted: frozenset[str | None], copies: int) -> str:
    names, sensitivity = computed.statistic.columns, computed.sensitivity
    scores = sensitivity.floored(computed.values[:, :1]).reshape(len(names), -1).max(axis=1)
    asked = [at for at, name in enumerate(names) if name not in muted]
    return names[
        asked[privatizer.noisy_argmax(scores[asked], copies * float(sensitivity.observed.max()), budget)]
    ]


def _effect(tested: Computed, budget: Guarantee) -> Effect:
    statistic = tested.statistic
    assert isinstance(statistic, KernelStatistic)
    alpha = float(statistic.options.level.alpha)
    sampling = statistic.sampling_error(statistic.kernels(), alpha / 2)
    return effect.release_effect(tested.values[:, 0], tested.sensitivity, sampling, budget, alpha)
