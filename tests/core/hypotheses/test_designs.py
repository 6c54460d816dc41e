"""Paired samples, groups and strata: their formulas, sensitivities, levels and refusals."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import dpstats
from dpstats import DataError, OptionError, nonprivate
from dpstats._data.records.deal import Order
from dpstats._data.samples.grouping import Samples
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.kernel.designs.group_bins import GroupBinning
from dpstats._hypotheses.kernel.mmd.features import FeatureBins
from dpstats._kernels.features import FeatureMap
from dpstats._privacy import privatizer
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.unequal import SubsetBinning
from tests.core import direct

SEED, B = 5, 9
SECRET = direct.secret_of(SEED)
ONE = dpstats.ThreadEngine(1)
METHODS = pytest.mark.parametrize("method", ["exact", "features"])
ENGINES = pytest.mark.parametrize(
    "engine", [ONE, direct.Cramped(tile=50, block=2**17)], ids=["roomy", "cramped"]
)


def measured(test, x, y, engine=ONE, **options):
    if test == "groups":
        x = Samples.of(x)
        options = x.named(options)
    if options.get("method") == "features":
        options["n_features"] = 8
    procedure = parse_test(test, {"seed": SEED, "n_permutations": B, **options}, private=False)
    with procedure.measured((x, y), engine) as summary:
        return summary.tested


def gram(tested, rows, side=0):
    if tested.statistic.method == "exact":
        return direct.gram(rows)
    kernel = tested.statistic.kernels()[0][side]
    features = FeatureMap.draw(kernel, 0, 8, SECRET, side)
    values = features.of(kernel.encoding.points(np.ascontiguousarray(rows))) / features.norm
    return values @ values.T


def place(secret, name, count):
    return Order(count, secret, f"deal {name}").positions(0, count)


def spread(k, labels):
    centred = k - k.mean(axis=0) - k.mean(axis=1)[:, None] + k.mean()
    terms = [
        centred[np.ix_(labels == g, labels == g)].mean() * (labels == g).mean() for g in np.unique(labels)
    ]
    return np.sqrt(np.array(terms, float))


@METHODS
@ENGINES
def test_paired_equals_its_formula(method, engine):
    x, y = np.random.default_rng(0).normal(size=(2, 300, 2))
    tested = measured("mmd", x, y, engine, paired=True, method=method)
    k, binning = gram(tested, np.vstack([x, y])), tested.statistic.scheme(engine.resources()).binning
    signs = np.vstack(list(binning.weights(B, SECRET)))[:, place(SECRET, "x", 300) * 128 // 300] > 0
    assert signs[0].all()
    np.testing.assert_allclose(tested.values[0], [direct.mmd(k, np.append(s, ~s)) for s in signs], atol=1e-10)


@METHODS
@ENGINES
def test_groups_equal_their_formula(method, engine):
    counts, random = (3, 260, 40, 301), np.random.default_rng(0)
    samples = [random.normal(size=(count, 2)) for count in counts]
    tested = measured("groups", samples, None, engine, method=method)
    k, binning, starts = (
        gram(tested, np.vstack(samples)),
        GroupBinning.of(counts, 128),
        np.cumsum([0, *counts]),
    )
    bins = binning.group(np.concatenate([starts[g] + place(SECRET, g, n) for g, n in enumerate(counts)]))
    assert (binning.group(np.arange(604)) == np.searchsorted(binning.ends, range(604), "right")).all()
    labels = np.vstack(list(binning.weights(B, SECRET)))[:, bins]
    assert (labels[0] == np.repeat(range(4), counts)).all() and len(binning.tiers) > 1
    assert all(tuple(np.bincount(row)) == counts for row in labels)
    np.testing.assert_allclose(
        tested.values[0], [np.linalg.norm(spread(k, row)) for row in labels], atol=1e-10
    )


@METHODS
@ENGINES
def test_mmd_given_equals_its_formula(method, engine):
    random = np.random.default_rng(0)
    x, y = (np.column_stack([random.random(n) ** 2, random.normal(size=(n, 2))]) for n in (330, 200))
    x[0, 0] = 9  # Alone in its stratum.
    tested = measured("mmd", x, y, engine, given={0: [0.01, 0.6, 5]}, method=method)
    squares, strata = 0, tested.statistic.scheme(engine.resources()).strata
    parts = [[one[np.digitize(one[:, 0], [0.01, 0.6, 5]) == s, 1:] for one in (x, y)] for s in range(3)]
    for s, (a, b) in enumerate(parts):
        secret, k = SECRET.derived("stratum", s), gram(tested, np.vstack([a, b]))
        kind = Binning if method == "exact" else SubsetBinning
        binning = kind.of(len(a), len(b), strata[s].sizes.fewest_bins, strata[s].sizes.most_bins)
        bins = binning.group(np.append(place(secret, "x", len(a)), len(a) + place(secret, "y", len(b))))
        weight = min(len(a), len(b)) / sum(min(map(len, part)) for part in parts)
        rows = np.vstack(list(binning.weights(B, secret)))
        squares += np.array([weight * direct.mmd(k, row[bins] > 0) for row in rows]) ** 2
    np.testing.assert_allclose(tested.values[0], np.sqrt(squares), atol=1e-10)


def test_strata_apply_their_permutations_to_the_products_of_many_features(monkeypatch):
    """That is the quick way, which eight features are too few for. It must give the same statistics."""
    x, y = (np.c_[one, np.arange(900) % 7] for one in np.random.default_rng(0).normal(size=(2, 900, 2)))
    options = {"given": 2, "method": "features", "bandwidth": [1, 2], "scale": 1, "seed": SEED}
    with monkeypatch.context() as patch:
        patch.delattr(FeatureBins, "_add_squares")
        quick = nonprivate.mmd_statistics(x, y, n_permutations=300, **options)
    monkeypatch.setattr(FeatureBins, "_takes_products", lambda *_: False)
    np.testing.assert_allclose(quick, nonprivate.mmd_statistics(x, y, n_permutations=300, **options))


@pytest.mark.parametrize(("count", "rows"), [(4, 40_000), (100, 2000), (100, 14_000), (5000, 65_000)])
def test_rounding_adds_little_to_the_sensitivity_of_many_strata(count, rows):
    x = np.c_[np.random.default_rng(0).normal(size=(20, 2)), np.zeros(20)]
    small = measured("mmd", x, x, given=2, method="exact", n_permutations=2000).statistic
    options = replace(small.options, method="features")
    large = replace(small, options=options, n=count * rows, m=count * rows, counts=((rows, rows),) * count)
    bound = large.sensitivity(ONE.resources())
    assert 1 < bound.delta[0] / bound.exact[0] < 1.001


@METHODS
@ENGINES
def test_hsic_given_equals_its_formula(method, engine):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 200, 2))
    strata = random.permutation(np.repeat(range(4), [2, 47, 150, 1]))
    options = {"given": {2: [0.5, 1.5, 2.5]}, "method": method, "permutations": "subgroup"}
    tested, squares = measured("hsic", np.column_stack([x, strata]), y, engine, **options), 0
    for s in range(3):
        secret, count = SECRET.derived("stratum", s), int((strata == s).sum())
        dealt = np.argsort(place(secret, "x", count))
        grams = gram(tested, x[strata == s][dealt]), gram(tested, y[strata == s][dealt], 1)
        orders = direct.subgroup_orders(count, B, method, secret)
        squares += np.array([count / 199 * direct.hsic(*grams, order) for order in orders]) ** 2
    np.testing.assert_allclose(tested.values[0], np.sqrt(squares), atol=1e-10)


STRATA = np.repeat([0, 1], [6, 2])
SMALL = {  # The shape of the records, and the test's arguments that they make.
    "paired": ((4, 2), lambda z: ("mmd", z[:, 0], z[:, 1], {"paired": True})),
    "groups": ((22, 1), lambda z: ("groups", np.split(z, [2, 12]), None, {})),
    "mmd given": ((16, 1), lambda z: ("mmd", np.c_[z[:8], STRATA], np.c_[z[8:], STRATA], {"given": 1})),
    "hsic given": ((22, 2), lambda z: ("hsic", np.c_[z[:, 0], np.arange(22) < 2], z[:, 1], {"given": 1})),
}


@pytest.mark.parametrize("name", SMALL)
def test_a_search_of_neighbours_comes_near_the_sensitivity_and_never_passes_it(name):
    (shape, build), random, best = SMALL[name], np.random.default_rng(0), 0

    def run(records):
        test, x, y, options = build(100.0 * records)
        return measured(test, x, y, n_permutations=4000 if test == "hsic" else 39, **{"scale": 1} | options)

    for trial in range(12):
        records = random.integers(2, size=shape) * (random.random(shape) < trial / 8)
        row = random.integers(len(records)) if trial % 3 else 0
        if (
            trial == 1 and name == "hsic given"
        ):  # Some permutation gives each half of the record a far partner.
            records, row = np.zeros(shape), 2
            records[-2:] = np.eye(2)
        found = []
        for values in itertools.product(range(2), repeat=shape[1]):
            records[row] = values
            found.append(run(records))
        moves = np.ptp([one.sensitivity.floored(one.values) for one in found], axis=0)
        best = max(best, moves.max() / found[0].sensitivity.delta[0])
    assert 0.85 < best <= 1


def null_paired(random):
    """Sorted by the first value. People differ far more than a person's two values do."""
    both = 3 * random.normal(size=(150, 1)) + random.normal(size=(150, 2))
    return nonprivate.mmd_test, tuple(both[both[:, 0].argsort()].T), {"paired": True}


def null_groups(random):
    return nonprivate.groups_test, ([np.sort(random.normal(size=n)) for n in (3, 300, 30)],), {}


def null_mmd_given(random):
    """The samples have other mixes of strata, some of which hold one record."""
    strata = np.r_[[0] * 60, [1] * 5, 2, 3], np.r_[[0] * 5, [1] * 60, 2, 4]
    return (
        nonprivate.mmd_test,
        [np.c_[np.sort(3 * s + random.random(len(s))), s] for s in strata],
        {"given": 1},
    )


def null_hsic_given(random):
    strata = np.r_[[0] * 40, [1] * 30, 2, 3]
    x, y = 3 * strata + random.random((2, len(strata)))
    return nonprivate.hsic_test, (np.c_[np.sort(x), strata], y), {"given": 1, "permutations": "subgroup"}


@pytest.mark.parametrize(
    ("draw", "method"),
    [
        *itertools.product([null_paired, null_hsic_given], ["exact"]),
        *itertools.product([null_groups, null_mmd_given], ["exact", "features"]),
    ],
)
def test_the_level_is_exact(draw, method):
    """Without noise, which would hide a fault. A sound design fails this with a chance below 1e-6."""
    random, runs, rejections = np.random.default_rng(), 200, 0
    for _ in range(runs):
        test, data, options = draw(random)
        rejections += test(*data, alpha=0.25, n_permutations=19, method=method, engine=ONE, **options).reject
    assert binom.ppf(2e-7, runs, 0.25) <= rejections <= binom.isf(2e-7, runs, 0.25)


@ENGINES
def test_people_are_matched_by_their_unit(engine):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 150))
    before = pd.DataFrame({"id": np.tile(range(150), 40), "v": np.tile(x, 40)}).sample(frac=1)
    after = pd.DataFrame({"v": y, "id": range(150)})[10:].sample(frac=1)
    options = {"paired": True, "unit": "id", "scale": 1, "engine": engine, "n_permutations": 30}
    found = nonprivate.mmd_statistics(before, after, **options)
    assert found[0] == pytest.approx(direct.mmd(direct.gram(np.r_[x[10:], y[10:]]), np.arange(280) < 140))
    assert not nonprivate.mmd_statistics(before, before[::-1], **options).any()


def test_an_explanation_names_the_group_or_the_stratum():
    """Each gap is over 50 noise scales, so a wrong name has a chance far below 1e-6."""
    random = np.random.default_rng(0)
    options = {"epsilon": 5, "explain_epsilon": 5, "n_permutations": 99, "bandwidth": [1, 2], "engine": ONE}
    samples = {name: random.normal(3 * (name == "b"), size=300) for name in "abcd"}
    result = dpstats.groups_test(samples, **options)
    assert (result.reject, result.group, result.column, result.sizes) == (True, "b", None, (300,) * 4)
    assert result.sensitivity == pytest.approx(np.sqrt(2 / (1200 * 300)), rel=1e-3)
    assert result.total_epsilon == 10 and result.to_dict()["group"] == "b"
    x = pd.DataFrame({"site": pd.Categorical(random.choice(["n", "s", "secret"], 3000))})
    x["hours"], x["v"] = random.uniform(0, 60, 3000), random.normal(size=3000)
    moved = (x.site == "secret") & (x.hours >= 30)
    options |= {"given": {"site": ["n", "s"], "hours": [30]}, "bounds": {"v": (-4, 4), "hours": (0, 60)}}
    for result in (
        dpstats.mmd_test(x, x.assign(v=x.v + 4 * moved), **options),
        dpstats.hsic_test(
            x, np.where(moved, x.v, random.normal(size=3000)), **options | {"explain_epsilon": 50}
        ),
    ):
        assert result.reject and result.group == "any other site, hours ≥ 30"
        assert "sizes" not in result.to_dict() and "stratum each row is in is public" in str(result)


@pytest.mark.filterwarnings("ignore:There are too few records")
def test_tables_people_and_columns_in_a_watch_and_out_of_one():
    random = np.random.default_rng(0)
    x = pd.DataFrame({"id": range(600), "s": np.arange(600) % 3, "v": random.normal(size=600), "w": 0.0})
    y, others = x.assign(w=5.0), [x.assign(id=x.id + 600 * k, w=5.0 * k) for k in (1, 2)]
    for ask, data, options in (
        ("mmd_test", (x, y), {"paired": True}),
        ("mmd_test", (x, others[0]), {"given": "s"}),
        ("groups_test", ([x, *others],), {}),
        ("hsic_test", (x.assign(w=x.v**2), x[["s"]].assign(z=x.v**2)), {"given": ["s"]}),
    ):
        options |= {"unit": "id", "n_permutations": 99, "engine": ONE}
        watched = getattr(dpstats.Watch(500), ask)(*data, per_column=True, scale=1, **options)
        assert (watched.reject, watched.column) == (True, "w")
        assert getattr(dpstats, ask)(*data, epsilon=500, **options).reject


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"paired": True, "size": 5}, "size"),
        ({"paired": True, "metric": "mean"}, "metric"),
        ({"paired": True, "given": 1}, "given"),
        ({"paired": True, "permutations": "uniform"}, "uniform"),
        ({"paired": True, "unit": 1, "rows_per_unit": 2}, "rows_per_unit"),
        ({"given": 1, "size": 5}, "size"),
        ({"given": 1, "effect_epsilon": 1}, "effect_epsilon"),
        ({"given": 1, "explain_epsilon": 1}, "public values"),
        ({"given": {1: [3, 2]}}, "rising"),
        ({"given": {1: 3}}, "cut points"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(options, named):
    with pytest.raises(OptionError, match=named):
        dpstats.mmd_test(np.ones((9, 2)), np.ones((9, 2)), epsilon=1, **options)


def test_bad_data_is_refused():
    x = np.arange(18.0).reshape(9, 2)
    with pytest.raises(DataError, match="one row of each"):
        dpstats.mmd_test(x, x[1:], paired=True, epsilon=1)
    with pytest.raises(DataError, match="strata that have no second record"):
        dpstats.hsic_test(x, x, given=1, epsilon=1)
    with pytest.raises(DataError, match=r"Groups '0' \(x\) and '1' \(y\) do not match"):
        dpstats.groups_test([x, x[:, 0]], epsilon=1)
    with pytest.raises(OptionError, match="size does not apply"):
        dpstats.groups_test([x, x], epsilon=1, size=3)


def test_power_follows_the_designs():
    common = {"n": 1000, "shift": 0.1, "epsilon": 1}
    plain = dpstats.power(**common)
    assert dpstats.power(**common, test="groups", groups=2) == pytest.approx(plain, abs=0.15)
    assert dpstats.power(**common, test="groups", groups=20) < plain
    assert dpstats.power(**common, given={"a": ["all"]}) == pytest.approx(plain, abs=0.01)
    assert dpstats.power(**common, given={"a": range(9)}) < plain
    assert dpstats.power(**common, paired=True, correlation=0.99) > 0.9 > dpstats.power(**common, paired=True)
    rows = dpstats.required_rows(shift=0.2, epsilon=1, test="hsic", given={"a": [1, 2, 3]})
    assert rows > dpstats.required_rows(shift=0.2, epsilon=1, test="hsic")


def test_given_counts_an_arrays_columns_as_they_were_passed():
    """Otherwise a tested column could be taken for the public one."""
    x = np.c_[np.arange(40), np.arange(40) % 2, np.arange(40) % 5]
    tested = measured("mmd", x, x + np.array([40, 0, 0]), unit=0, given=1)
    assert tested.statistic.counts == ((20, 20), (20, 20))


@pytest.mark.filterwarnings("ignore:There are too few records")
@pytest.mark.parametrize("renyi", [{}, {"renyi_order": 4}])
def test_private_scales_pay_for_both_rows_of_a_paired_person(monkeypatch, renyi):
    """Two gaps move a score by 2. At a sensitivity of 1, that is twice the ε, or four times the ρ."""
    drawn = []
    monkeypatch.setattr(privatizer, "noisy_argmax", lambda _, *price: drawn.append(price) or 100)
    x, y = np.random.default_rng(0).normal(size=(2, 200, 1))
    for paired in (False, True):
        dpstats.mmd_test(x, y, epsilon=1, paired=paired, scale="private", **renyi)
    plain, both = (each.rho / moved**2 if renyi else each.epsilon / moved for moved, each, _ in drawn)
    assert both == pytest.approx(plain / (4 if renyi else 2))


def test_categories_that_match_no_row_are_refused():
    table = pd.DataFrame({"site": ["a", "b"] * 20, "v": np.arange(40.0)})
    with pytest.raises(dpstats.InputError, match="No row has a value that given lists for 'site'"):
        dpstats.mmd_test(table, table, given={"site": ["A", "B"]}, epsilon=1, scale=1)


def test_a_result_says_that_pairs_were_matched_by_position():
    x, y = np.random.default_rng(0).normal(size=(2, 40))
    assert "match them with unit" in dpstats.mmd_test(x, y, paired=True, epsilon=1).assumptions[0]
