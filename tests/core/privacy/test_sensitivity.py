"""A search over neighbouring datasets: what the privatizer is given never moves by more than Δ."""

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats._hypotheses import parse_test

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")

EXTREMES = [0.0, 1.0, -3.0, 0.3, 1e-300, 1e15, 1e15 + 1, -1e300, 1e300, 1.7e308]
PATHS = [(s, m) for s in ("subgroup", "uniform") for m in ("exact", "features")]


def privatizer_input(test, x, y, **options):
    """The statistics in units of their stated sensitivity, under one fixed secret. Then the observed ones
    again, in units of their own.
    """
    procedure = parse_test(test, {"seed": 3, "n_permutations": 12, **options}, private=False)
    with procedure.measured((x, y)) as summary:
        tested = summary.tested
        bound, floored = tested.sensitivity, tested.sensitivity.floored(tested.values)
        return floored / bound.delta[:, None], floored[:, 0] / bound.observed


def move(test, before, after, **options):
    first, second = (privatizer_input(test, *data, **options) for data in (before, after))
    assert np.abs(first[1] - second[1]).max() <= 1
    return np.abs(first[0] - second[0]).max()


def awkward(random, rows, columns):
    values = random.normal(size=(rows, columns))
    style = random.integers(5)
    if style == 0:
        values += 1e15
    elif style == 1:
        values[:] = values[random.integers(2, size=rows)]
    elif style == 2:
        values[:, : random.integers(1, columns + 1)] = random.choice(EXTREMES)
    elif style == 3:
        values[random.integers(rows)] = 1e300
    return values


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize(("scheme", "method"), PATHS)
def test_no_neighbour_of_an_array_moves_a_statistic_further(test, scheme, method):
    random, moves = np.random.default_rng(0), []
    for _ in range(60):
        n, columns = random.integers(2, 14), random.choice([1, 3, 50])
        samples = [
            awkward(random, n, columns),
            awkward(random, n if test == "hsic" else random.integers(2, 20), columns),
        ]
        changed, side = [sample.copy() for sample in samples], random.integers(2)
        for sample in changed if test == "hsic" else [changed[side]]:
            sample[0] = (
                sample[-1]
                if random.random() < 0.3
                else random.choice(EXTREMES, size=random.choice([1, columns]))
            )
        options = {
            "kernel": random.choice(["gaussian", "laplace", "imq"]).item(),
            "bandwidth": [None, "adaptive", 1e-3, 1e4][random.integers(4)],
            "bounds": [None, None, (-1, 1), (1e15 - 2, 1e15 + 2)][random.integers(4)],
            "scale": [None, 1e-9, 100.0][random.integers(3)],
            "per_column": bool(columns == 3 and random.integers(2)),
            "n_features": 6 if method == "features" else None,
        }
        options["scale"] = options["scale"] or (None if options["bounds"] else 1)
        moves.append(move(test, samples, changed, permutations=scheme, method=method, **options))
    assert 0.3 < max(moves) <= 1


@pytest.mark.parametrize("scheme", ["subgroup", "uniform"])
@pytest.mark.parametrize(
    "options", [{}, {"bounds": (0, 1), "bandwidth": 30}, {"kernel": "laplace", "bounds": (0, 1)}]
)
def test_the_worst_neighbours_come_near_the_sensitivity(scheme, options):
    x, y = np.zeros(40), np.full(60, 1e300)
    assert 0.99 < move("mmd", (x, y), (np.append(x[1:], 1e300), y), permutations=scheme, **options) <= 1
    # Two records stand out, and some permutation gives each the other's y. That is (n - 2.5)/(n - 1) of Δ,
    # less a little that the floor τ takes.
    moves = []
    for other in range(1, 20 if scheme == "subgroup" else 2):
        before, after = (np.isin(range(20), rare) * 1e300 for rare in ([other], [0, other]))
        moves.append(
            move("hsic", (before,) * 2, (after,) * 2, permutations=scheme, n_permutations=3000, **options)
        )
    assert 0.9 < max(moves) <= 1


def test_the_stated_sensitivity_is_the_papers_and_under_a_hundredth_more():
    x = np.random.default_rng(0).normal(size=(700, 3))
    for result, exact in [
        (dpstats.mmd_test(x[:300], x, epsilon=1, n_permutations=19), 2**0.5 / 300),
        (dpstats.hsic_test(x, x, epsilon=1, n_permutations=19), 4 * 699 / 700**2),
        (
            dpstats.mmd_test(x, x, epsilon=1, n_permutations=19, bounds=(0, 1), bandwidth=20),
            (2 - 2 * np.exp(-48 / 400)) ** 0.5 / 700,
        ),
    ]:
        assert exact < result.sensitivity < 1.01 * exact


def table(random, people, first):
    rows = 3 * people
    return pd.DataFrame(
        {
            "id": first + random.integers(people, size=rows),
            "age": np.where(
                random.random(rows) < random.random(), np.nan, random.choice([0, 1e15, 3.0], size=rows)
            ),
            "ward": pd.array(random.choice(["a", "b", None], size=rows), dtype="string"),
        }
    )


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize(("scheme", "method"), PATHS)
def test_no_changed_row_or_person_of_a_table_moves_a_statistic_further(test, scheme, method):
    random, moves = np.random.default_rng(1), []
    for _ in range(30):
        x, y = table(random, 8, 0), table(random, 8, 6)
        by_person = bool(random.integers(2))
        options = {
            "unit": "id" if by_person else None,
            "rows_per_unit": random.choice([1, 3]) if by_person and test == "mmd" else 1,
            "scale": 1.0,
            "bounds": [None, {"age": (0, 1)}][random.integers(2)],
            "bandwidth": [None, "adaptive", 50.0][random.integers(3)],
            "per_column": bool(random.integers(2)),
            "n_features": 6 if method == "features" else None,
        }
        if test == "hsic":
            y["id"] = x["id"]
        changed, person = [x.copy(), y.copy()], x["id"].max()
        for side, frame in enumerate(changed):
            rows = frame["id"] == person if by_person else (frame.index == 0) & (side == 0 or test == "hsic")
            frame.loc[rows, "age"] = random.choice([np.nan, *EXTREMES], size=rows.sum())
            frame.loc[rows, "ward"] = random.choice(["never seen", None, "a"])
        columns = ["id", "age", "ward"] if by_person else ["age", "ward"]
        before, after = ([frame[columns] for frame in pair] for pair in ((x, y), changed))
        moves.append(move(test, before, after, permutations=scheme, method=method, **options))
    assert (0.15 if test == "hsic" else 0.4) < max(moves) <= 1
