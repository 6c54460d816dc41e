"""Neighbouring data sets on which the decisions of the public tests differ as much as we can make them.

Records are 0 or FAR, which is as far apart as a kernel can see. Alpha is large, so that the threshold is
a central, steady quantile and the rarer decision is still common enough to count.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import dpstats
from dpstats._hypotheses import parse_test

FAR = 1e40  # Also at the largest scale that can be estimated.
GUESSED_SEED = 0
_FEATURES = {"method": "features", "n_features": 2, "feature_seed": 0, "scale": 1}

Data = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Case:
    name: str
    test: str
    neighbours: Callable[[], tuple[Data, Data]]
    options: dict[str, Any] = field(default_factory=dict)
    output: Callable[..., bool] | None = None  # Of (x, y, **options); the decision by default.
    added: bool = False  # The second neighbour has one more record, in place of a changed one.
    known_secret: bool = False  # Every run has the permutations of `GUESSED_SEED`.

    @property
    def is_permuted(self):
        return self.test not in ("drift", "rules", "explain", "compare")

    def __post_init__(self):
        """A private scale would take some ε from the decision, and has cases of its own."""
        if self.is_permuted and "bounds" not in self.options:
            object.__setattr__(self, "options", {"scale": 1, **self.options})


def two_samples(n=2, far=FAR, columns=1):
    """One far record in y, then two.

    The observed MMD rises from Δ to 2Δ. Every permuted one starts at Δ, and falls to 0 when the two far
    records are split: 2/3 of the time for n = 2, and half the time for a large n.
    """
    x, one, two = np.zeros((3, n, columns))
    one[0] = two[:2] = far
    return (x, one), (x, two)


def pairs(n=40, far=(FAR, FAR)):
    """Equal pairs, then one that is far on both sides. The observed HSIC rises from 0 to Δ/2."""
    x, y = np.zeros((2, n, 1))
    x[0], y[0] = far
    return (np.zeros((n, 1)), np.zeros((n, 1))), (x, y)


def small_public_sample():
    """Two public records and three private. The observed MMD rises by Δ₀, and most permuted ones fall."""
    x = np.zeros((2, 1))
    return tuple((x, FAR * ones_among_zeros(far, 3)) for far in (1, 2))


def outside_bounds():
    """The far records are clipped to opposite corners of the box."""
    return tuple((x - FAR / 2, y - FAR / 2) for x, y in two_samples())


def people(neighbours, rows=3):
    """Each record becomes a person with several rows, all of which change. The last column is the unit."""
    return tuple(
        tuple(
            np.repeat(np.column_stack([sample, first + np.arange(len(sample))]), rows, axis=0)
            for sample, first in zip(data, (0, 1000), strict=True)
        )
        for data in neighbours
    )


def paired_people():
    return tuple((x, y[:, :1]) for x, y in people(pairs()))


@cache
def opposite_features(test):
    """The far value is one whose random features are opposite to those of 0, so that D = 2 is reached."""
    statistics = getattr(dpstats.nonprivate, f"{test}_statistics")

    def best(build):
        gaps = np.geomspace(1, 1000, 50)
        return max(gaps, key=lambda gap: statistics(*build(gap)[1], n_permutations=1, **_FEATURES)[0])

    if test == "mmd":
        return two_samples(far=best(lambda gap: two_samples(far=gap)))
    far_x = best(lambda gap: pairs(far=(gap, 1)))
    return pairs(far=(far_x, best(lambda gap: pairs(far=(far_x, gap)))))


_ONE_PERMUTATION = {"n_permutations": 1, "alpha": 0.5}


@cache
def against_a_permutation(permutations, features=False):
    """Some pairs are far in x, and as many others in y. Then one more becomes far on both sides.

    That cancels the slight negative dependence, so the observed HSIC falls by nearly Δ/2. The known
    permutation joins each changed value to an outlier, so that its HSIC rises by nearly Δ. A flip is its own
    inverse, so there one pair holds both outliers, and more of the others must outweigh it.
    """
    n, outliers = (200, 21) if features else (90, 9)
    options = {"n_permutations": 1, "permutations": permutations, "seed": GUESSED_SEED, "scale": 1}
    options |= _FEATURES if features else {}
    far_x, far_y = (side[0] for side in (opposite_features("hsic") if features else pairs())[1])
    delta, random = (8 if features else 4) * (n - 1) / n**2, np.random.default_rng(0)
    engine = dpstats.ThreadEngine(1)

    def lead(x, y):
        observed, permuted = dpstats.nonprivate.hsic_statistics(x, y, engine=engine, **options)
        return (permuted - observed) / delta

    alone = np.eye(n)[:, :, None]
    in_x = next(row for row in range(1, n) if lead(far_x * alone[row], far_y * alone[0]) > 0.25)
    in_y = next(row for row in range(1, n) if lead(far_x * alone[0], far_y * alone[row]) > 0.25)
    for _ in range(200):
        rows, before = random.permutation(np.setdiff1d(range(1, n), [in_x, in_y])), np.zeros((2, n, 1))
        before[0, [in_x, *rows[: outliers - 1]]], before[1, [in_y, *rows[1 - outliers :]]] = far_x, far_y
        after = before.copy()
        after[:, 0] = far_x, far_y
        # Without a lead to start from, the two decisions would lie either side of the noise's flat middle.
        if 0 < (first := lead(*before)) < 0.5 and lead(*after) - first > 1.25:
            return tuple(before), tuple(after)
    raise RuntimeError("No outliers were found that the known permutation joins to the changed pair.")


def _known(name, permutations, features=False):
    options = {**_ONE_PERMUTATION, "permutations": permutations, **(_FEATURES if features else {})}
    return Case(
        name, "hsic", lambda: against_a_permutation(permutations, features), options, known_secret=True
    )


_SORTED = {"scale": [1e9, 1], **_ONE_PERMUTATION}


@cache
def sorted_file(permutations, n=64):
    """x is sorted by its first column. One record's key goes from first to last, so every row moves up.

    The values are chosen as someone would who had guessed the seed: under its one permutation, the
    statistic lies far below the observed one on one file and far above it on the other. They are flipped
    one at a time until both gaps are five noise scales at ε = 1, whichever permutation the seed gives.
    """
    options = {**_SORTED, "permutations": permutations, "seed": GUESSED_SEED}
    wanted = 5 * 2 * np.sqrt(2) / n

    def files(far):
        x, y = (np.column_stack([np.arange(n), FAR * half]) for half in np.split(far, 2))
        changed = x.copy()
        changed[0, 0] = n
        return (x, y), (changed[np.argsort(changed[:, 0])], y)

    def shortfall(far):
        first, second = (dpstats.nonprivate.mmd_statistics(*data, **options) for data in files(far))
        gaps = np.array([first[0] - first[1], second[1] - second[0]])
        return np.square(np.maximum(1 - gaps / wanted, 0)).sum().round(6)

    far = np.zeros(2 * n, bool)
    least = shortfall(far)
    for row in np.random.default_rng(0).integers(2 * n, size=5000):
        flipped = far ^ (np.arange(2 * n) == row)
        if (left := shortfall(flipped)) <= least:
            far, least = flipped, left
        if least == 0:
            return files(far)
    raise RuntimeError("No values were found that set the two files apart under the guessed seed.")


def two_gaps():
    """The only gap that is not 0 is 1, then 2²⁰."""
    return two_samples(far=1.0)[0], two_samples(far=2.0**20)[0]


def scale_is_one(x, y, *, epsilon, **options):
    """The private scale is never shown, but it has a charge of its own: half of twice `epsilon`."""
    given = {**options, "epsilon": 2 * epsilon, "scale_share": 0.5, "scale": "private"}
    engine = given.pop("engine", None)
    with parse_test("mmd", given).measured((x, y), engine) as summary:
        return bool(summary.tested.statistic.encodings[0].scale[0] == 1)


def ones_among_zeros(ones, count):
    return (np.arange(count) < ones).astype(float)[:, None]


def one_more_one():
    """The drift score is near its threshold, and the added record lifts kS by 1."""
    return tuple((np.zeros((1000, 1)), ones_among_zeros(18 + more, 100 + more)) for more in (0, 1))


def one_more_far():
    """With size=2 the padding of y, which sits at 0, gives way to a far record. That is `two_samples`."""
    _, (x, y) = two_samples()
    return (x, y[:1]), (x, y)


def swapped(n=2):
    """Everyone goes from 0 to far but one, who goes the other way. Then that one does so too.

    The observed statistic rises by Δ, and for n = 2 every permuted one that differs from it falls by Δ.
    """
    x, y = np.zeros((n, 1)), np.full((n, 1), FAR)
    return (np.vstack([y[:1], x[1:]]), np.vstack([x[:1], y[1:]])), (x, y)


def three_groups():
    """The neighbours of `two_samples`, and a third group that is like the first."""
    return tuple((np.vstack([x, x]), y) for x, y in two_samples())


def groups_reject(x, y, **options):
    return dpstats.groups_test([*np.split(x, 2), y], **options).reject


def in_a_stratum(neighbours, paired):
    """The last column is the stratum. A second one holds two equal records of each sample."""

    def labelled(rows, label):
        both = np.vstack([rows, np.zeros((2, 1))])
        return np.column_stack([both, np.arange(len(both)) >= len(rows)]) if label else both

    return tuple((labelled(x, True), labelled(y, not paired)) for x, y in neighbours)


def one_more_repeat():
    """The added record repeats a key, which lifts the score from 1 to 2."""
    keys = np.array([[0.0], [0], [1], [1]])
    return (keys[:3], keys[:0]), (keys, keys[:0])


def breaks_a_rule(x, y, **options):
    return dpstats.rules_test(pd.DataFrame({"key": x[:, 0]}), **options).reject


def changes_category():
    """One of 20 records of y goes from one listed category to the other."""
    return tuple((np.zeros((20, 1)), ones_among_zeros(ones, 20)) for ones in (9, 10))


def mostly_ones(x, y, *, alpha, **options):
    before, after = (pd.Series(one[:, 0] > 0) for one in (x, y))
    return dpstats.explain(before, after, **options).after[True] > 0.475


def small_pvalue(x, y, **options):
    return dpstats.mmd_test(x, y, pvalue=True, **options).pvalue <= 0.3


def larger_mean(x, y, *, alpha, **options):
    return dpstats.compare(x, y, bounds=(0, 1), **options).means[1] > 0.495


def changes_value():
    return tuple((np.zeros((200, 1)), ones_among_zeros(ones, 100)) for ones in (49, 50))


UNIFORM, SUBGROUP = {"permutations": "uniform"}, {"permutations": "subgroup"}
_UNIQUE = {"rules": {"key": {"unique": "key"}}, "alpha": 0.01}
_GRID = {"bandwidth": [1, 0.5], "alpha": 0.9}
CASES = [
    Case("MMD", "mmd", two_samples, UNIFORM),
    Case("MMD, delta 0.1", "mmd", two_samples, {"delta": 0.1}),
    Case("MMD, Gaussian noise", "mmd", two_samples, {"renyi_order": 3}),
    Case("MMD, bins", "mmd", lambda: two_samples(257), {**SUBGROUP, "alpha": 0.75}),
    Case("MMD, bounds", "mmd", outside_bounds, {"bounds": (0, 1), "bandwidth": 40}),
    Case("MMD, features", "mmd", lambda: opposite_features("mmd"), _FEATURES),
    Case("MMD, grid", "mmd", two_samples, _GRID),
    Case("MMD, per column", "mmd", lambda: two_samples(columns=2), {"per_column": True, "alpha": 0.9}),
    Case("MMD, private scale", "mmd", two_samples, {"scale": "private"}),
    Case("The private scale alone", "mmd", two_gaps, output=scale_is_one),
    Case("MMD, people", "mmd", lambda: people(two_samples()), {"unit": 1}),
    Case("MMD, 3 rows a person", "mmd", lambda: people(two_samples()), {"unit": 1, "rows_per_unit": 3}),
    Case("MMD, sorted file", "mmd", lambda: sorted_file("uniform"), {**_SORTED, **UNIFORM}),
    Case("MMD, sorted file, bins", "mmd", lambda: sorted_file("subgroup"), {**_SORTED, **SUBGROUP}),
    Case("HSIC", "hsic", pairs, UNIFORM),
    Case("HSIC, shifts", "hsic", pairs, SUBGROUP),
    Case("HSIC, Gaussian noise", "hsic", pairs, {**SUBGROUP, "renyi_order": 3}),
    Case("HSIC, features", "hsic", lambda: opposite_features("hsic"), {**SUBGROUP, **_FEATURES}),
    Case("HSIC, grid", "hsic", pairs, {**SUBGROUP, **_GRID}),
    Case("HSIC, people", "hsic", paired_people, {**SUBGROUP, "unit": 1}),
    _known("HSIC, known permutation", "uniform"),
    _known("HSIC, known shift", "subgroup"),
    _known("HSIC, known flip, features", "subgroup", features=True),
    Case("MMD, a public sample", "mmd", small_public_sample, {**UNIFORM, "public": "x"}),
    Case("Paired MMD", "mmd", swapped, {"paired": True}),
    Case("Groups", "groups", three_groups, output=groups_reject),
    Case("MMD given strata", "mmd", lambda: in_a_stratum(two_samples(), False), {"given": 1}),
    Case("HSIC given strata", "hsic", lambda: in_a_stratum(pairs(), True), {**SUBGROUP, "given": 1}),
    Case("Drift, a record added", "drift", one_more_one, added=True),
    Case("MMD, the p-value", "mmd", two_samples, UNIFORM, small_pvalue),
    Case("A comparison", "compare", changes_value, output=larger_mean),
    Case("Rules, a key repeated", "rules", one_more_repeat, _UNIQUE, breaks_a_rule, added=True),
    Case("An explanation's shares", "explain", changes_category, output=mostly_ones),
    Case("MMD, size, a record added", "mmd", one_more_far, {**UNIFORM, "size": 2}, added=True),
]
