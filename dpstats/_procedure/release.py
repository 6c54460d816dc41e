"""From raw statistics to a result. All that is derived from data passes through the privatizer here."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._data.pairing import Pair
from dpstats._privacy import effect, privatizer
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats._procedure.measurement import Computed, Measurement
from dpstats._result import Effect, Result
from dpstats._statistics.kernel.statistic import KernelStatistic

_SELECTED = (
    "which rows the split or filter chose is public. To protect that label too, test it for "
    "independence (hsic)."
)
_PEOPLE = (
    "a person is the record, and which rows are whose is public. To protect which sample a person is in, "
    "test that label for independence (hsic)."
)
_INFERRED = "the kinds of the columns, which were inferred from their values, are public."


def decision(
    statistics: np.ndarray, sensitivities: np.ndarray, guarantee: Guarantee, level: Level, **facts: Any
) -> Result:
    """Privatize (J, B + 1) statistics. `facts` are further, public, fields of the result."""
    largest = float(sensitivities.max())
    return Result(
        reject=privatizer.decide(statistics, sensitivities, guarantee, level),
        alpha=float(level.alpha),
        n_permutations=statistics.shape[1] - 1,
        n_statistics=len(statistics),
        randomized=level.randomized,
        epsilon=float(guarantee.epsilon),
        delta=float(guarantee.delta),
        renyi_order=None if guarantee.renyi_order is None else float(guarantee.renyi_order),
        charges=(guarantee.charge("decision"),),
        sensitivity=largest,
        noise_scale=privatizer.decision_noise_scale(largest, guarantee),
        **facts,
    )


def public_facts(pair: Pair) -> dict[str, Any]:
    """What a result must say of how its samples were made."""
    selected, people = pair.x.selected or pair.y.selected, pair.units != (None, None)
    said = {_SELECTED: selected, _PEOPLE: people, _INFERRED: pair.x.inferred or pair.y.inferred}
    return {"sizes_withheld": selected or people, "assumptions": tuple(text for text in said if said[text])}


def release(measurement: Measurement) -> Result:
    tested, statistic = measurement.tested, measurement.tested.statistic
    options = statistic.options
    assert options.guarantee is not None
    split = options.split(measurement.private_scales)
    result = decision(
        tested.sensitivity.cautious(tested.values),
        tested.sensitivity.delta,
        split.decision,
        options.level,
        test=statistic.name,
        kind=options.design.name,
        sizes=options.design.sizes(statistic.n, statistic.m),
        method=statistic.method,
        permutations=statistic.permutations,
        **public_facts(measurement.pair),
    )
    result = replace(result, epsilon=float(options.guarantee.epsilon), charges=split.charges())
    if split.explanation is not None:
        assert measurement.by_column is not None
        result = replace(result, column=_explain(measurement.by_column, split.explanation))
    if split.effect is not None:
        size = _effect(tested, split.effect)
        size = effect.coarsened(size) if result.sizes_withheld else size
        result = replace(result, effect=size)
        if options.min_effect is not None:
            beyond = size.low > options.min_effect
            result = replace(result, reject=result.reject and beyond, min_effect=float(options.min_effect))
    return result


def _explain(computed: Computed, budget: Guarantee) -> str:
    statistic, sensitivity = computed.statistic, computed.sensitivity
    assert isinstance(statistic, KernelStatistic)
    scores = sensitivity.floored(computed.values[:, :1]).reshape(-1, statistic.bandwidths).max(axis=1)
    best = privatizer.noisy_argmax(scores, float(sensitivity.delta.max()), budget)
    return statistic.names[statistic.split_side][best]


def _effect(tested: Computed, budget: Guarantee) -> Effect:
    statistic = tested.statistic
    assert isinstance(statistic, KernelStatistic)
    alpha = float(statistic.options.level.alpha)
    sampling = statistic.sampling_error(statistic.kernels(), alpha / 2)
    return effect.release_effect(tested.values[:, 0], tested.sensitivity, sampling, budget, alpha)
