"""Choosing the event that best tells two inputs apart, from runs that are never counted."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpstats._audit.claims import Claim
from dpstats._audit.learning import scores
from dpstats._audit.learning.features import MOST_COLUMNS, Feature, Score, features_of, screened, varying
from dpstats._audit.learning.histograms import BinRatios, FeatureHistogram, OutputHistogram, log_ratios
from dpstats._audit.learning.thresholds import Cut, best_cut
from dpstats._audit.outputs.runs import Key, Runs
from dpstats._audit.outputs.wording import listing

NOTHING_VARIES = "none, since every run was the same"
_MOST_RUNS = 2**19
_MOST_CELLS = 2**23
_MOST_FITTED_RUNS = 60_000  # A side and a fold, for scikit-learn.
_FEWEST_FITTED_RUNS = 400
_FEW_BINS = 16
_WIDEST_LINEAR = 4096
_PLAINER = 0.15  # A less readable event must gain this share of the doubt about a more readable one.


@dataclass(frozen=True)
class Event:
    """The runs whose score lies on one side of a threshold."""

    score: Score
    cut: Cut
    description: str

    def hits(self, runs: Runs) -> int:
        values, threshold = self.score(runs), self.cut.threshold
        return int(np.count_nonzero(values > threshold if self.cut.above else values <= threshold))


@dataclass(frozen=True)
class Choice:
    """The best event in the outputs' values, and one in their low bits if that is clearly better."""

    of_values: Event
    of_bits: Event | None

    @property
    def events(self) -> list[Event]:
        """The one that decides comes first."""
        return [self.of_values] if self.of_bits is None else [self.of_bits, self.of_values]


def most_learning_runs(width: int) -> int:
    """A side. More would add little, and so memory stays bounded."""
    return max(64, min(_MOST_RUNS, _MOST_CELLS // width))


def choose_event(
    a: Runs, b: Runs, claim: Claim, rng: np.random.Generator, low_bits: bool, quick: bool = False
) -> Choice:
    """The runs must be in random order, and at least two a side. `quick` fits only the cheapest scores."""
    learner = _Learner(a, b, claim, rng, quick)
    of_values = _best(learner.value_events())
    of_bits = _best(learner.bit_events()) if low_bits and learner.features.bits else of_values
    return Choice(of_values, of_bits if of_bits.cut.promise > max(of_values.cut.hope, 0) else None)


def _best(events: Iterator[Event]) -> Event:
    best = next(events)
    for event in events:
        if event.cut.promise > best.cut.promise + _PLAINER * (best.cut.hope - best.cut.promise):
            best = event
    return best


class _Learner:
    """Candidate events, the most readable first.

    A score flatters the runs that it was fitted to. So it is fitted to each half and judged on the other, and
    the event uses the mean of the two fits.
    """

    def __init__(self, a: Runs, b: Runs, claim: Claim, rng: np.random.Generator, quick: bool) -> None:
        runs = Runs.join([a, b])
        on_a = np.arange(runs.count) < a.count
        keys = self._all_keys = varying(runs)
        if len(keys) > MOST_COLUMNS:
            # The runs that pick the columns would flatter them too.
            spent = np.r_[np.arange(a.count) < a.count // 3, np.arange(b.count) < b.count // 3]
            keys = screened(runs.take(np.flatnonzero(spent)), on_a[spent], keys)
            runs, on_a = runs.take(np.flatnonzero(~spent)), on_a[~spent]
            keys = [key for key in keys if key in runs.cells]
        self._runs, self._split, self._claim, self._rng = runs, int(on_a.sum()), claim, rng
        self._quick, self.features = quick, features_of(runs, keys)
        self._binned: dict[Feature, tuple[FeatureHistogram, np.ndarray]] = {}
        middle_a, middle_b = self._split // 2, (self._split + runs.count) // 2
        self._folds = (
            (slice(0, middle_a), slice(self._split, middle_b)),
            (slice(middle_a, self._split), slice(middle_b, runs.count)),
        )
        self._classifiers = (
            not quick
            and min(middle_a, runs.count - middle_b) >= _FEWEST_FITTED_RUNS
            and scores.has_classifiers()
        )

    def value_events(self) -> Iterator[Event]:
        own, differences = self.features.own, self.features.differences
        everything = [*own, *differences, *self.features.summaries]
        if not own:
            nothing = partial(Runs.column, key=Key((), "length"))
            yield Event(nothing, self._cut(np.zeros(self._runs.count)), NOTHING_VARIES)
            return
        yield from self._thresholds(own)
        if len(own) == 1 or not self._quick:
            yield from (self._histogram(*self._bins(feature)) for feature in own)
        yield from self._thresholds(everything[len(own) :])
        parts, part_bins = zip(*map(self._bins, own), strict=True)
        if any(part.single[:-1].any() for part in parts):
            whole = OutputHistogram(parts, part_bins)
            if len(own) > 1:
                yield self._histogram(whole, whole.bins_of(part_bins))
            is_discrete = all(part.single[bins].all() for part, bins in zip(parts, part_bins, strict=True))
            if is_discrete and whole.size <= _FEW_BINS and len(own) == len(self._all_keys):
                return  # Every event is a set of these few outputs, so a fitted score could add only noise.
        if len(own) > 1:
            yield self._product(own)
            if differences and not self._quick:
                yield self._product([own[0], *differences])
            yield from self._linear()
        if self._classifiers and len(own) > 1:
            yield self._fitted("a boosted-tree classifier", everything, scores.boosted_trees)
        if not self._quick and (not self._classifiers or self._split <= 20_000):
            for bandwidth in (1.0, 0.25):
                yield self._fitted(
                    "a kernel witness function", own, partial(scores.kernel_witness, bandwidth)
                )

    def bit_events(self) -> Iterator[Event]:
        bits = self.features.bits
        yield from self._thresholds(bits)
        if not self._quick:
            yield from (self._histogram(*self._bins(feature)) for feature in bits)
            yield self._product(bits)
        if self._classifiers:
            yield self._fitted("a boosted-tree classifier", [*self.features.own, *bits], scores.boosted_trees)

    def _cut(self, values: np.ndarray) -> Cut:
        return best_cut(values[: self._split], values[self._split :], self._claim, 1 + len(self.features.own))

    def _bins(self, feature: Feature) -> tuple[FeatureHistogram, np.ndarray]:
        if feature not in self._binned:
            histogram = FeatureHistogram(feature, values := feature.read(self._runs))
            self._binned[feature] = histogram, histogram.bins_of(values)
        return self._binned[feature]

    def _thresholds(self, features: Sequence[Feature]) -> Iterator[Event]:
        for feature in features:
            if feature.ordered:
                cut = self._cut(feature.read(self._runs))
                words = "a number"
                if math.isfinite(cut.threshold):
                    words = f"{'above' if cut.above else 'at most'} {feature.spell(cut.threshold)}"
                yield Event(feature.read, cut, f"{feature.name} is {words}{feature.contrast}")

    def _ratios(self, histogram: BinRatios, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's log ratio, and each run's from the other half."""
        tables = [log_ratios(bins[a], bins[b], histogram.size) for a, b in self._folds]
        return (tables[0] + tables[1]) / 2, self._crossed([table.__getitem__ for table in tables], bins)

    def _crossed(self, fits: Sequence[Callable[[np.ndarray], np.ndarray]], rows: np.ndarray) -> np.ndarray:
        held_out = np.empty(len(rows))
        for fit, fold in zip(fits, reversed(self._folds), strict=True):
            for part in fold:
                held_out[part] = fit(rows[part])
        return held_out

    def _histogram(self, histogram: BinRatios, bins: np.ndarray) -> Event:
        a, b = bins[: self._split], bins[self._split :]
        table, counts = log_ratios(a, b, histogram.size), np.bincount(bins, minlength=histogram.size)
        # A few bins cannot flatter much, and lose more by being ranked on half the runs.
        cut = self._cut(
            table[bins] if np.count_nonzero(counts) <= _FEW_BINS else self._ratios(histogram, bins)[1]
        )
        # The best bins by all the runs, until they hold as many of the likelier side's as the cut did.
        order = np.argsort(-table if cut.above else table, kind="stable")
        held = np.cumsum(np.bincount(a if cut.likelier_on_a else b, minlength=histogram.size)[order])
        chosen = np.zeros(histogram.size, bool)
        chosen[order[: np.argmin(np.abs(held - cut.likelier.hits)) + 1]] = True
        words = histogram.describe(chosen, counts)
        return Event(
            lambda runs: chosen[histogram.bins(runs)], cut._replace(threshold=0.5, above=True), words
        )

    def _product(self, features: Sequence[Feature]) -> Event:
        """As if the features were independent."""
        parts, total = [], np.zeros(self._runs.count)
        for histogram, bins in map(self._bins, features):
            table, held_out = self._ratios(histogram, bins)
            parts.append((histogram, table))
            total += held_out

        def score(runs: Runs) -> np.ndarray:
            return sum((table[histogram.bins(runs)] for histogram, table in parts), np.zeros(runs.count))

        return self._event("the product of likelihood ratios", features, score, total)

    def _linear(self) -> Iterator[Event]:
        """Of every column that all runs have, since a small shift in each of many adds up."""
        cells = self._runs.cells
        keys = [
            key
            for key in self._all_keys
            if key.aspect == "number" and key in cells and cells[key].rows is None
        ]
        if len(keys) < 2:
            return
        own = self.features.own
        columns = [partial(Runs.column, key=key) for key in keys[:_WIDEST_LINEAR]]
        yield self._fitted("a linear witness function", own, scores.linear_witness, columns)
        if self._classifiers:
            yield self._fitted("a logistic regression", own, scores.logistic, columns)

    def _fitted(
        self, name: str, features: Sequence[Feature], fitter: scores.Fitter, columns: Sequence[Score] = ()
    ) -> Event:
        readers = list(columns) or [one.read if one.ordered else self._bins(one)[0].bins for one in features]

        def matrix(runs: Runs) -> np.ndarray:
            return np.array([read(runs) for read in readers], np.float64).T

        rows = matrix(self._runs)
        standardise = scores.standardiser(rows)
        for start in range(0, len(rows), 2**14):
            rows[start : start + 2**14] = standardise(rows[start : start + 2**14])
        most = None if fitter is scores.linear_witness else _MOST_FITTED_RUNS
        fits = [fitter(rows[a][:most], rows[b][:most], self._rng) for a, b in self._folds]

        # Trees take longer than most mechanisms do, so only one of their fits is kept.
        kept = fits[:1] if fitter is scores.boosted_trees else fits

        def score(runs: Runs) -> np.ndarray:
            rows = standardise(matrix(runs))
            return np.mean([fit(rows) for fit in kept], axis=0)

        return self._event(name, features, score, self._crossed(fits, rows))

    def _event(self, name: str, features: Sequence[Feature], score: Score, held_out: np.ndarray) -> Event:
        """Its words name the features that say most about whether a run is in the event."""
        cut = self._cut(held_out)
        step = max(1, len(held_out) // 2**15)
        inside = held_out[::step] > cut.threshold

        def dependence(feature: Feature) -> float:
            bins = self._bins(feature)[1][::step] if feature in self._binned else np.zeros(len(inside), int)
            totals = np.bincount(bins)
            gaps = np.bincount(bins, inside) - totals * inside.mean()
            return float(np.sum(gaps**2 / np.maximum(totals, 1)) - np.count_nonzero(totals) * inside.var())

        weights = {feature.name: dependence(feature) for feature in features}
        ranked = sorted(weights, key=weights.__getitem__, reverse=True)
        chief = [one for one in ranked if weights[one] >= weights[ranked[0]] / 5] or ranked
        side = "A" if cut.above else "B"
        return Event(score, cut, f"{name} points to input {side}, mostly from {listing(chief, 'and', 3)}")
