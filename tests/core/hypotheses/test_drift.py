"""The drift test against its definitions. With the seeds changed, false failures have a chance below 1e-6."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats
from dpstats._data.arrays.inputs import as_sample
from dpstats._data.sample import Column, Sample
from dpstats._execution.engine import Resources
from dpstats._execution.rows import ArrayRows
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.drift.gaps import gaps_of
from dpstats._privacy import privatizer
from dpstats._privacy.drift import DriftGaps, DriftScores, categories_bound, decision_allowance, numbers_bound
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.secret import Secret
from dpstats._privacy.watch import Question
from tests.core.shares import fields, gaps, keeps_level

pytestmark = pytest.mark.usefixtures("seeded")
ENGINE = dpstats.ThreadEngine(1)


class Cramped(dpstats.ThreadEngine):
    def resources(self):
        return Resources(1, 2**17)


class Counted(ArrayRows):
    def __init__(self, values):
        super().__init__(values)
        self.reads = np.zeros(len(values), int)

    def read(self, start, stop):
        self.reads[start:stop] += 1
        return super().read(start, stop)


def table(rows, *kinds, **fields):
    return Sample(ArrayRows(rows), tuple(Column(str(at), kind) for at, kind in enumerate(kinds)), **fields)


def measured(x, y, engine=ENGINE, **options):
    procedure = parse_test("drift", {"epsilon": 1, **options})
    with procedure.measured((x, y), engine) as summary:
        return summary


def awkward(random, count):
    """Distinct numbers, ties with both zeros, gaps, nothing, a constant, two categories, and a segment."""
    columns = [
        random.normal(size=count).round(3),  # The grid keeps these apart.
        random.normal(size=count).round(),
        np.where(random.random(count) < random.random(), np.nan, random.integers(50, size=count)),
        np.full(count, np.nan),
        np.ones(count),
        random.integers(100, size=count),
        random.choice([1, 2, np.nan], count),
        random.choice([0, 1, 2, 3, np.nan], count, p=[0.5, 0.3, 0.005, 0.1, 0.095]),
    ]
    return np.column_stack(columns)


@pytest.mark.parametrize("engine", [ENGINE, Cramped(1)], ids=["roomy", "cramped"])
@pytest.mark.parametrize("sizes", [(2500, 1700), (30, 3000), (1, 1), (0, 300), (300, 0), (0, 0)])
@pytest.mark.parametrize("codes", [[1.0, 9, 0, 2], []], ids=["segments", "whole"])
def test_the_gaps_equal_their_formula(seeded, engine, sizes, codes):
    """The cramped engine takes one column at a time."""
    x, y = (awkward(seeded, count) for count in sizes)
    samples = [table(rows, *["numeric"] * 5, "categorical", "categorical", "numeric") for rows in (x, y)]
    with engine.workspace() as workspace:
        found = gaps_of(workspace, samples, ("7", codes) if codes else None, np.ones((2, 1)))
    np.testing.assert_array_equal(fields(found), gaps(x, y, np.isin(range(8), [5, 6]), codes))


def test_storage_is_no_drift_but_half_a_deviation_of_longitude_is(seeded):
    prices = seeded.choice([19.99, 0.1, 4.35], 5000)
    assert not measured(prices, prices.astype(np.float32)).gaps.largest.any()
    assert not measured(prices, prices * 3 / 3 + 1e-15).gaps.largest.any()
    x, y = seeded.normal(-73.98, 0.04, (2, 5000))
    assert dpstats.drift_test(x, y + 0.02, epsilon=1).finding.change == "higher"


def test_a_whole_test_reads_each_row_once(seeded):
    x, y = Counted(seeded.random((500, 4))), Counted(seeded.random((300, 4)))
    dpstats.drift_test(Sample(x), Sample(y), epsilon=1, by={3: [0, 1]})
    assert (x.reads == 1).all() and (y.reads == 1).all()


def test_numbers_and_dates_have_the_kolmogorov_smirnov_statistic(seeded):
    days = seeded.integers(40, size=300), seeded.integers(45, size=200)
    frames = [pd.DataFrame({"n": one, "day": pd.to_datetime(one, unit="D")}) for one in days]
    found = measured(*(replace(as_sample(one, "x"), named=True) for one in frames)).gaps.largest[:, 0]
    assert found / 60_000 == pytest.approx([stats.ks_2samp(*days).statistic] * 2)


def worst_numbers_tail(w):
    """Of W, where 2W² is the sum of two independent max(E, log 2), in either of two directions."""
    beyond = 2 * np.square(w) - 2 * np.log(2)  # Each term is at its floor half the time.
    tail = stats.expon.sf(beyond) / 2 + stats.gamma.sf(beyond, 2) / 4
    return np.where((w > 0) & (beyond >= 0), np.minimum(2 * tail, 1), 1)


def worst_categories_tail(w):
    return np.exp(-2 * np.maximum(w - 1, 0) ** 2)


@pytest.mark.parametrize("chance", [0.4, 1e-3, 1e-12, 1e-100])
def test_the_bounds_solve_their_equations(chance):
    assert 0.9 * chance < worst_numbers_tail(numbers_bound(chance)) <= chance
    assert worst_categories_tail(categories_bound(chance)) == pytest.approx(chance, rel=1e-6)


@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize("epsilon", ["0.01", "0.25", "10"])
@pytest.mark.parametrize("alpha", [0.5, 1e-4, 1e-9])
def test_sampling_error_and_noise_together_keep_the_level(categorical, epsilon, alpha):
    """By integration over the noise, under the heaviest tails that the inequalities allow."""
    guarantee, tail = (
        Guarantee(Fraction(epsilon)),
        worst_categories_tail if categorical else worst_numbers_tail,
    )
    n, m = sizes = np.array([[1, 30, 900, 5000, 10**6, 10**9], [1, 3000, 3600, 5000, 10**6, 10**9]])
    ((allowed,), (for_sets,)) = decision_allowance(np.array([categorical]), sizes, alpha, 1.25, guarantee)
    scale, threshold = privatizer.score_noise(1.25, guarantee, alpha / 2)
    edges = np.linspace(-30 * scale, threshold, 20_001)
    # Each step of the noise counts at its upper end.
    passes = tail((allowed + threshold - edges[1:, None]) / np.sqrt(n + n * (n / m)))
    passes += categorical * tail((for_sets + threshold - edges[1:, None]) / np.sqrt(n + n * (n / m)) - 1)
    assert (np.diff(stats.laplace.cdf(edges, scale=scale)) @ passes <= alpha / (2 * len(n))).all()


def visits(random, count=3000):
    return pd.DataFrame(
        {
            "age": random.integers(20, 80, count).astype(float),
            "dose": np.where(random.random(count) < 0.4, np.nan, random.normal(size=count)),
            "day": pd.to_datetime(random.integers(20_000, 20_030, count), unit="D"),
            "ward": pd.Categorical(random.choice(list("abc"), count), list("abcz")),
            "site": random.choice(["north", "south"], count),
        }
    )


def some(frame, share):
    return np.arange(len(frame)) < share * len(frame)


CHANGES = [
    ("age", "higher", 0.4, lambda y: y.age + 24),
    ("age", "lower", 0.4, lambda y: y.age - 24),
    ("day", "higher", 0.4, lambda y: y.day + pd.Timedelta(days=12)),
    ("age", "more missing", 0.4, lambda y: y.age.mask(some(y, 0.4))),
    ("age", "more missing", 1, lambda y: np.nan),
    ("age", "more missing", 1, lambda y: None),
    ("ward", "more missing", 0.4, lambda y: y.ward.mask(some(y, 0.4))),
    ("dose", "fewer missing", 0.4, lambda y: y.dose.ffill()),
    ("ward", "categories", 0.4, lambda y: y.ward.mask(some(y, 0.4), "z")),
]


@pytest.mark.parametrize(("column", "change", "share", "alter"), CHANGES)
def test_the_finding_names_every_kind_of_change(seeded, column, change, share, alter):
    x, y = visits(seeded), visits(seeded)
    options = {"epsilon": 5, "by": {"site": ["north", "south"]}, "columns": x.columns}
    result = dpstats.drift_test(x, y.assign(**{column: alter}), **options)
    found = result.finding
    assert (found.column, found.change, found.segment) == (column, change, None)
    assert found.share == pytest.approx(share, abs=0.09)
    assert not found.widespread and column in str(result) and json.dumps(result.to_dict())


@pytest.mark.parametrize(
    "values",
    [
        ["north", "south", "east"],
        [7, -1, 3],
        [0.1, 2.5, 1e9],
        [True, False, False],
        list(pd.date_range("2026-01-01", periods=3)),
        list(pd.date_range("2026-01-01", periods=3).date),
    ],
    ids=lambda values: type(values[0]).__name__,
)
def test_segments_come_from_every_kind_of_column(seeded, values):
    site = np.arange(3000) % 3
    x, y = (pd.DataFrame({"v": seeded.random(3000), "site": [values[at] for at in site]}) for _ in "xy")
    result = dpstats.drift_test(x, y.assign(v=y.v - (site == 0)), epsilon=5, by={"site": values[1::-1]})
    assert (result.finding.segment, result.finding.change) == (values[0], "lower")
    assert json.dumps(result.to_dict())


def test_three_changed_columns_are_widespread(seeded):
    x = seeded.random((2000, 5))
    assert dpstats.drift_test(x, x + np.array([1, 1, 1, 0, 0]), epsilon=5).finding.widespread


@pytest.mark.parametrize("unit", [None, "id"])
@pytest.mark.parametrize(
    ("tonight", "change", "share"), [(400, "fewer records", 0.6), (3000, "more records", 2), (1200, None, 0)]
)
def test_volume_compares_tonight_with_the_mean_date(unit, tonight, change, share):
    """The same people come on each of four dates; with a unit, each has three rows a date."""
    rows = 3 if unit else 1

    def dates(*counts):
        ids = np.concatenate([np.repeat(np.arange(count), rows) for count in counts])
        frame = pd.DataFrame({"v": 0.0, "id": ids})[["v", "id"] if unit else ["v"]]
        return replace(as_sample(frame, "x", unit), dates=tuple(rows * count for count in counts))

    x, y = dates(900, 1100, 1000, 1000), dates(tonight)
    assert measured(x, y, unit=unit).gaps.per_date[:, 0].tolist() == [
        count / (2 if unit else 1) for count in (1000, tonight)
    ]
    found = dpstats.drift_test(x, y, epsilon=50, volume=0.5, unit=unit, alpha=1e-7).finding
    if change is None:
        assert found is None
    else:
        assert (found.column, found.change, found.share) == (None, change, pytest.approx(share, abs=0.05))


@pytest.mark.parametrize(
    "full", [[1.0, 2.0], ["a", "b"], np.ones((4, 2)), pd.DataFrame({"a": ["u"], "b": 1})]
)
def test_an_empty_sample_gives_the_result_of_a_quiet_one(full):
    pairs = (full, full), (full[:0], full), (full, full[:0]), (full[:0], full[:0])
    assert len({repr(dpstats.drift_test(*pair, epsilon=1, alpha=1e-8).to_dict()) for pair in pairs}) == 1


# Each draws x, or y, whose largest difference of shares is exactly the tolerance of 0.1.
EDGES = {
    "shifted": ("numeric", lambda r, n, y: r.random(n) + 0.1 * y),
    "ties": ("numeric", lambda r, n, y: r.integers(10, size=n) + y),
    "missing": ("numeric", lambda r, n, y: np.where(r.random(n) < 0.45 + 0.1 * y, np.nan, 1)),
    "two categories": ("categorical", lambda r, n, y: r.random(n) < 0.45 + 0.1 * y),
    "thousands": ("categorical", lambda r, n, y: (r.random(n) > 0.45 + 0.1 * y) * r.integers(1, 5000, n)),
}


@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize(("n", "m", "segments"), [(2000, 2000, 0), (5000, 50, 0), (30, 3000, 3)])
def test_the_level_holds_at_the_edge_of_the_tolerance(seeded, edge, n, m, segments):
    """Segment 1 is tiny and 2 is empty. The noise and the sampling each keep to their half of α."""
    (kind, draw), summaries = EDGES[edge], []
    options = {"tolerance": 0.1, "alpha": 0.2, "by": {"1": range(segments)} if segments else None}
    for _ in range(80):
        rows = [np.column_stack([draw(seeded, k, y), seeded.random(k) < 0.02]) for y, k in enumerate((n, m))]
        kinds = (kind, "numeric")[: 1 + bool(segments)]
        x, y = (table(one[:, : len(kinds)].astype(float), *kinds) for one in rows)
        summaries.append(measured(x, y, epsilon=0.015, **options))
    assert keeps_level([one.scores(Question()).of_columns.max() > 0 for one in summaries], 0.1)
    assert keeps_level([one.answer(Question()).reject for one in summaries], 0.2)


@pytest.mark.parametrize("order", [None, Fraction(2)])
def test_a_score_of_zero_passes_with_just_the_chance_that_it_is_given(order):
    guarantee = Guarantee(Fraction(1), renyi_order=order)
    passed = sum(privatizer.exceeds(0.0, 1.0, guarantee, 0.1) for _ in range(5000))
    assert stats.binomtest(passed, 5000, 0.1).pvalue > 1e-8


def released(scores):
    """All that the privatizer can be given, by name, each in units of its claimed sensitivity."""
    candidates, numerators, denominators = scores.candidates
    usual, now = scores.gaps.per_date
    return {
        "scores": scores.of_columns,
        "decision": scores.for_decision(Guarantee(Fraction(50)), 1),
        "volume": scores.of_volume,
        "candidates": candidates,
        "numerators": np.append(numerators, usual - now),
        "denominators": np.append(denominators, usual),
    }


def note_moves(largest, before, after):
    for name, values in before.items():
        largest[name] = max(largest.get(name, 0), np.abs(after[name] - values).max())


@pytest.mark.parametrize("tolerance", [0, 0.9])
def test_no_record_moves_anything_by_more_than_its_sensitivity(seeded, tolerance):
    """On the gaps by their formula, which are those of the walk. kS is 1 of a score's 1.25 + tolerance."""
    categorical, largest = np.array([False, True]), {}

    def of(x, y):
        found = gaps(x, y, categorical, [0, 1])
        exact = DriftGaps(found[:2, 0], found[2], found[3:5], found[5:7], (len(x), len(y)), found[7])
        return released(DriftScores(exact, categorical, tolerance, 0.5, 0.9, np.ones(2, bool)))

    def records(count):
        return seeded.choice([0, 1, 2, np.nan], (count, 3), p=seeded.dirichlet([0.3] * 4))

    nearly_alike = (np.arange(200) < 10)[:, None] * np.ones(3)
    note_moves(
        largest, of(nearly_alike, nearly_alike[100:]), of(nearly_alike, nearly_alike[[0, *range(100, 200)]])
    )
    for _ in range(80):
        samples = [records(seeded.choice([0, 1, 2, 5, 20, 21, 200])) for _ in "xy"]
        before = of(*samples)
        for side, rows in enumerate(samples):
            for other in (rows[1:], np.vstack([rows, records(1)]), np.vstack([rows[1:], records(1)])):
                note_moves(largest, before, of(*(other if at == side else samples[at] for at in (0, 1))))
    assert max(largest.values()) <= 1 + 1e-12
    assert min(largest["scores"], largest["candidates"]) > 0.99 * (1 + tolerance) / (1.25 + tolerance)
    assert min(largest["volume"], largest["numerators"], largest["denominators"]) > 0.99


@pytest.mark.parametrize("volume", [0.2, 1, 3, 10])
def test_no_person_moves_anything_by_more_than_its_sensitivity(seeded, monkeypatch, volume):
    """One person, with any rows on three dates, among others who have one row each and so no choice."""
    largest, kinds = {}, ("numeric", "categorical", "categorical")

    def of(dates):
        x = table(np.vstack(dates[:2]), *kinds, dates=tuple(map(len, dates[:2])))
        return released(measured(x, table(dates[2], *kinds), unit="2", volume=volume).scores(Question()))

    def rows(ids):
        return np.column_stack([seeded.choice([0, 1, np.nan], (len(ids), 2)), ids])

    for trial in range(40):
        monkeypatch.setattr(Secret, "draw_key", lambda seed=None, byte=trial: np.full(32, byte, np.uint8))
        others = [rows(100 * date + np.arange(seeded.choice([0, 3, 40]))) for date in (1, 2, 3)]
        with_them = [np.vstack([one, rows(np.zeros(seeded.choice([0, 1, 3, 100])))]) for one in others]
        note_moves(largest, of(others), of(with_them))
        moved = [
            np.vstack([one, rows(np.zeros(count))]) for one, count in zip(others, (0, 0, 64), strict=True)
        ]
        note_moves(largest, {"volume": of(moved)["volume"]}, of(with_them))
    assert max(largest.values()) <= 1 + 1e-12 and largest["volume"] > 0.52


@pytest.mark.parametrize("given", [{}, {"delta": 1e-3}, {"renyi_order": 4}])
def test_the_mechanisms_of_a_rejection_spend_just_what_is_charged(monkeypatch, given):
    spent = []
    for name in ("exceeds", "noisy_argmax", "noisy_values"):
        real = getattr(privatizer, name)
        monkeypatch.setattr(privatizer, name, lambda *a, real=real: spent.append(a[2]) or real(*a))
    result = dpstats.drift_test(np.zeros((900, 3)), np.ones((900, 3)), epsilon=3, **given)
    assert len(spent) == 5 and sum(one.epsilon for one in spent) == result.total_epsilon == 3
    assert float(sum(one.delta for one in spent)) == result.delta


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "a"}, "list its values"),
        ({"by": {"a": [1, 1.0]}}, "twice"),
        ({"by": {"a": ["north"]}}, "cannot compare"),
        ({"by": {"c": [1]}}, "'c'"),
        ({"tolerance": 1}, "tolerance"),
        ({"volume": 0}, "volume"),
        ({"volume": 50}, "0.5 for 50%"),
    ],
)
def test_bad_options_are_refused(options, words):
    frame = pd.DataFrame({"a": [1, 2], "b": [1, 2]})
    with pytest.raises(dpstats.InputError, match=words):
        dpstats.drift_test(frame, frame, epsilon=1, **options)


def test_segments_that_match_no_record_are_pointed_out_to_the_operator():
    x = pd.DataFrame({"site": pd.Categorical(["North"] * 9), "v": 1.0})
    with pytest.warns(dpstats.AssumptionWarning, match="No record has any of the values"):
        dpstats.drift_test(x, x, epsilon=1, by={"site": ["north"]})


def test_no_record_moves_the_gate_by_more_than_1(seeded):
    """It is in tonight's samples, and in those of the alarm."""
    categorical, largest = np.array([False, True]), 0

    def measure(x, y):
        found = gaps(x, y, categorical, [0, 1])
        return DriftGaps(found[:2, 0], found[2], found[3:5], found[5:7], (len(x), len(y)), found[7])

    def records(count):
        return seeded.choice([0, 1, 2, np.nan], (count, 3), p=seeded.dirichlet([0.3] * 4))

    for _ in range(60):
        x, y, old_x, old_y = (records(seeded.choice([0, 1, 20, 60])) for _ in range(4))
        ceilings = [
            measure(x, np.vstack([y, records(count)])).ceiling(
                measure(old_x, np.vstack([old_y, records(count)])).moved, 5
            )
            for count in (0, 1, 1, 1, 1, 1)
        ]
        largest = max(largest, np.ptp(ceilings, axis=0).max())
    assert 0.9 < largest <= 1 + 1e-12
