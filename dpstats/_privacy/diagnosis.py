"""What kind of fault raised the anomaly check's alarm. Its steps compose, each chosen after those before."""

import math

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.anomaly import GAP_SENSITIVITY, ROUNDING, Scores, Scoring, beyond
from dpstats._privacy.finding import Finding
from dpstats._privacy.gaps import MISSING, RARE, RELATION, VALUES, VOLUME
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import DiagnosisSplit

NOVELTY_SENSITIVITY = 3

# The alarm has shown that some gap is real, so the choice needs less caution and all the contrast it can get.
_ALLOWED = 0.6  # Of the decision's allowance. Sampling error seldom passes this much.
_LIFT = 4  # Of the gate, in scales of the choice's noise.
_PRIOR = {VALUES: 1, RARE: 1 / 8, MISSING: 1 / 2, VOLUME: 4, RELATION: 1 / 8}
_WHOLE_VOLUME = 3 / 4  # Of its score, so that one segment wins if it explains as much.
_STEP_BACK = 7 / 8  # Of the lift.
_CLEAR = 3  # In scales of its noise: a count that is taken to be above 0.

_WORDS = {  # Upwards, and downwards.
    "number": ("higher", "lower"),
    "age": ("older", "newer"),
    "date": ("newer", "older"),
    "rows": ("more rows a person", "fewer rows a person"),
    "boolean": ("more true", "fewer true"),
    "category": ("categories",),
}


def diagnose(scores: Scores, decision: Guarantee, budget: Guarantee, multiplier: int = 1) -> Finding:
    """It spends `budget`. `decision` is the guarantee under which the alarm was raised."""
    split, gaps, layout = DiagnosisSplit.of(budget), scores.gaps, scores.gaps.layout
    candidates = for_choice(scores, decision, split.choice, multiplier)
    best = privatizer.noisy_argmax(candidates, multiplier, split.choice, _log_prior(scores))
    down, at = np.argwhere(scores.tested)[best]
    (kind, column, other, segment), scale = layout.places[:, at], str(layout.scales[at])
    may_be_new = kind in (VALUES, RARE) and scale in ("number", "category")
    split = split if may_be_new else split.without_novelty()

    def noisy(value: float, sensitivity: int, part: Guarantee) -> tuple[float, float]:
        """With the scale of its noise."""
        bound = multiplier * (sensitivity + 2 * ROUNDING)
        return float(privatizer.noisy_values(np.array([value]), bound, part)[0]), bound / float(part.epsilon)

    if kind == VOLUME:
        exact_now, exact_usual = gaps.among[at] - gaps.moved[::-1, at]
        now, noise = noisy(exact_now, 1, split.numerator)
        among = noisy(exact_usual, 1, split.denominator)[0]
        moved, change = (among - now, "fewer records") if down else (now - among, "more records")
        if down and segment and now < min(_CLEAR * noise, among / 4):
            moved, change = among, "segment vanished"
    else:
        moved = noisy(gaps.moved[down, at], GAP_SENSITIVITY, split.numerator)[0]
        among = noisy(gaps.among[at], 1, split.denominator)[0]
        change = _change(kind, scale, down)
    if may_be_new:
        novel, noise = noisy(gaps.novel[down, at], NOVELTY_SENSITIVITY, split.novelty)
        # Where a quarter of the numbers moved, the whole column has shifted, as with a change of units.
        if novel > max(moved / 2, _CLEAR * noise) and (scale == "category" or moved < among / 4):
            outside = ("above the usual range", "below the usual range")[down]
            moved, change = max(moved, novel), "new categories" if scale == "category" else outside
    share = min(max(moved / max(among, 1), 0.0), math.inf if change == "more records" else 1)
    name, other_name = (layout.name_of(one) if one >= 0 else None for one in (column, other))
    by, value = layout.segments[segment - 1] if segment else (None, None)
    return Finding(name, value, change, float(f"{share:.3g}"), by=by, other_column=other_name)


def for_choice(scores: Scores, decision: Guarantee, choice: Guarantee, multiplier: int = 1) -> np.ndarray:
    """Scores of the decision's form, with other public constants."""
    gaps, scoring = scores.gaps, Scoring.of(scores.gaps.layout, scores.rule, decision, multiplier)
    lift = _LIFT * privatizer.decision_noise_scale(multiplier, choice)
    real = beyond(scoring.untolerated(gaps.moved, gaps.among), _ALLOWED * scoring.z(0) * gaps.spread)
    found = np.minimum(real, scoring.gate(gaps.moved, scores.record) + lift)
    if gaps.layout.segments:  # A segment that loses its people takes as many from the whole table.
        gaps.layout.blocks(found)[VOLUME][:, 0] *= _WHOLE_VOLUME
        # So does any other fault in one segment. Once it is sure to be named, the whole table steps back.
        whole = gaps.layout.places[3] == 0
        found[:, whole] -= np.clip(found[:, whole] - scoring.threshold - lift, 0, _STEP_BACK * lift)
    return scores.bounded(found, scoring)


def _log_prior(scores: Scores) -> np.ndarray:
    kind, _, _, segment = scores.gaps.layout.places
    weights = np.array([_PRIOR[one] for one in sorted(_PRIOR)])[kind]
    if scores.gaps.layout.segments:
        weights[(kind == VOLUME) & (segment == 0)] /= 16
    return np.broadcast_to(np.log(weights), scores.tested.shape)[scores.tested]


def _change(kind: int, scale: str, down: int) -> str:
    if kind == RELATION:
        return "relation"
    if kind == MISSING:
        return ("more missing", "fewer missing")[down]
    return "rare values" if kind == RARE and scale in ("number", "category") else _WORDS[scale][down]
