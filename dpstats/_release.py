"""From raw statistics to a result. All that is derived from data passes through the privatizer here."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._data.pairing import Pair
from dpstats._measurement import Measurement
from dpstats._privacy import effect, privatizer
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats._result import Effect, Result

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
    plan, tested = measurement.plan, measurement.tested
    options, whole = plan.options, plan.options.guarantee
    assert whole is not None
    result = decision(
        tested.sensitivity.cautious(tested.values),
        tested.sensitivity.delta,
        options.decision_guarantee(measurement.private_scales),
        options.level,
        test=options.test,
        kind="two_sample" if options.test == "mmd" else "independence",
        sizes=(plan.n, plan.m) if options.test == "mmd" else (plan.n,),
        method=plan.method,
        permutations=plan.permutations,
        **public_facts(measurement.pair),
    )
    result = replace(
        result, epsilon=float(whole.epsilon), charges=options.charges(measurement.private_scales)
    )
    if options.explain_epsilon is not None:
        result = replace(result, column=_explain(measurement, whole.part(options.explain_epsilon)))
    if options.effect_epsilon is not None:
        size = _effect(measurement, whole.part(options.effect_epsilon))
        size = effect.coarsened(size) if result.sizes_withheld else size
        result = replace(result, effect=size)
        if options.min_effect is not None:
            beyond = size.low > options.min_effect
            result = replace(result, reject=result.reject and beyond, min_effect=float(options.min_effect))
    return result


def _explain(measurement: Measurement, budget: Guarantee) -> str:
    plan, statistics = measurement.plan, measurement.by_column
    assert statistics is not None
    scores = statistics.sensitivity.floored(statistics.values[:, :1]).reshape(-1, plan.bandwidths).max(axis=1)
    best = privatizer.noisy_argmax(scores, float(statistics.sensitivity.delta.max()), budget)
    return plan.names[plan.split_side][best]


def _effect(measurement: Measurement, budget: Guarantee) -> Effect:
    plan, tested = measurement.plan, measurement.tested
    alpha = float(plan.options.level.alpha)
    diameter = max(float(plan.diameters(kernels).max()) for kernels in tested.kernels)
    chance = alpha / 2 / len(tested.values)
    if plan.options.test == "mmd":
        sampling = effect.mmd_sampling_error(diameter, plan.n, plan.m, chance)
    else:
        sampling = effect.hsic_sampling_error(diameter, plan.n, chance)
    return effect.release_effect(tested.values[:, 0], tested.sensitivity, sampling, budget, alpha)
