"""Choosing the event that best tells the two inputs apart."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from dpstats._audit.outputs import Outputs
from dpstats._audit.scores import Score, learn_scores


@dataclass(frozen=True)
class Event:
    """The runs whose score is above a threshold, or those whose score is not."""

    score: Score
    threshold: float
    above: bool
    likelier_on_a: bool
    description: str

    def hits(self, runs: np.ndarray) -> int:
        return int(np.count_nonzero((self.score(runs) > self.threshold) == self.above))


def choose_event(outputs: Outputs, delta: float, rng: np.random.Generator) -> Event:
    """The event and direction that promise the largest bound. The runs must be in random order."""
    a, b = outputs.a, outputs.b
    # The best of many thresholds looks better than it is, most of all in a thin tail. So rank them by a
    # cautious bound, the more cautious the more thresholds there are to choose from.
    caution = math.sqrt(math.log(a.size + b.size))
    candidates = []
    for index in np.flatnonzero(~outputs.labels):
        column = itemgetter((slice(None), index))
        promise, threshold, above, on_a = _best_threshold(column(a), column(b), delta, caution)
        description = f"{outputs.names[index]} is {'above' if above else 'at most'} {threshold:.9g}"
        candidates.append((promise, Event(column, threshold, above, on_a, description)))

    # A score flatters the runs that it was fitted to, so its threshold is chosen on others.
    half_a, half_b = len(a) // 2, len(b) // 2
    for name, score in learn_scores(a[:half_a], b[:half_b], outputs.names, rng):
        promise, threshold, above, on_a = _best_threshold(
            score(a[half_a:]), score(b[half_b:]), delta, caution
        )
        description = f"{name} is {'high' if above else 'low'}"
        candidates.append((promise, Event(score, threshold, above, on_a, description)))
    return max(candidates, key=itemgetter(0))[1]


def _best_threshold(a: np.ndarray, b: np.ndarray, delta: float, z: float) -> tuple[float, float, bool, bool]:
    """Try every cut, both tails and both directions: (promise, threshold, above, likelier on A)."""
    values = np.unique(np.concatenate([a, b]))
    below_a, below_b = (np.searchsorted(np.sort(side), values, side="right") / len(side) for side in (a, b))
    (low_a, high_a), (low_b, high_b) = _wilson(below_a, len(a), z), _wilson(below_b, len(b), z)
    ratios = {
        (False, True): (low_a - delta) / high_b,
        (False, False): (low_b - delta) / high_a,
        (True, True): (1 - high_a - delta) / (1 - low_b),
        (True, False): (1 - high_b - delta) / (1 - low_a),
    }
    if len(values) == 1:
        return -math.inf, float(values[0]), False, True
    # The last cut leaves nothing above it.
    (above, on_a), ratio = max(ratios.items(), key=lambda entry: entry[1][:-1].max())
    cut = int(ratio[:-1].argmax())
    middle = values[cut] / 2 + values[cut + 1] / 2
    threshold = middle if values[cut] <= middle < values[cut + 1] else values[cut]
    return float(ratio[cut]), float(threshold), above, on_a


def _wilson(share: np.ndarray, runs: int, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval: close to the exact one, and cheap enough for every threshold."""
    pull = z**2 / runs
    radius = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - radius) / (1 + pull), (share + pull / 2 + radius) / (1 + pull)
