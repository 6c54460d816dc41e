"""Seeded statistics and noise as the releases computed them, which the seeded.json of each holds."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats._privacy.permuted_law import PermutedLaw
from dpstats.extension import parse_test

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")
RELEASED = Path(__file__).with_name("v0_1_0") / "seeded.json"


def arrays(test):
    random = np.random.RandomState(1)  # NumPy never changes this generator's stream.
    x, y = random.normal(size=(240, 3)), random.normal(0.3, size=(260, 3))
    return (x, y) if test == "mmd" else (x, x[:, :2] + y[:240, :2])


def tables(test, people=False):
    random = np.random.RandomState(2)
    table = pd.DataFrame({"age": random.normal(50, 15, 480), "stay": random.gamma(2, 2, 480)})
    table["ward"] = random.choice(["north", "south", "east"], 480)
    table = table.mask(random.random_sample(table.shape) < 0.1)
    if people:  # Two rows each, and nobody in both samples.
        table["patient"] = [f"p{row // 2}" for row in range(480)]
    if test == "mmd":
        return table[:220], table[220:]
    return table.drop(columns="stay"), table.drop(columns=["age", "ward"])


def columns(*names):
    return [table[list(names)] for table in tables("mmd")]


BOUNDS = {"age": (0, 100), "stay": (0, 20)}
TABLE_BOUNDS = {
    "mmd": {"bounds": BOUNDS},
    "hsic": {"bounds_x": {"age": BOUNDS["age"]}, "bounds_y": {"stay": BOUNDS["stay"]}},
}

# Each case is a test, its samples and its options.
KERNELS = {}
for test, bounds in TABLE_BOUNDS.items():
    for method in ("exact", "features"):
        for permutations in ("uniform", "subgroup"):
            options = {"method": method, "permutations": permutations}
            KERNELS[f"{test} {method} {permutations}"] = test, arrays(test), options
    KERNELS[f"{test} laplace"] = test, arrays(test), {"kernel": "laplace"}
    KERNELS[f"{test} imq"] = test, arrays(test), {"kernel": "imq"}
    KERNELS[f"{test} grid"] = test, arrays(test), {"bandwidth": [0.5, 2]}
    KERNELS[f"{test} table"] = test, tables(test), bounds
    KERNELS[f"{test} per_column"] = test, tables(test), bounds | {"per_column": True}
    KERNELS[f"{test} unit"] = test, tables(test, people=True), bounds | {"unit": "patient"}
KERNELS["mmd rows_per_unit"] = *KERNELS["mmd unit"][:2], KERNELS["mmd unit"][2] | {"rows_per_unit": 2}

PRIVATE = KERNELS | {
    "mean": ("ipm", columns("age", "stay"), {"metric": "mean", "bounds": BOUNDS}),
    "wasserstein": ("ipm", columns("age"), {"metric": "wasserstein", "bounds": (0, 100)}),
    "kolmogorov": ("ipm", columns("age"), {"metric": "kolmogorov"}),
    "total_variation": ("ipm", columns("ward"), {"metric": "total_variation"}),
    "delta": ("mmd", arrays("mmd"), {"delta": 1e-3}),
    "renyi": ("mmd", arrays("mmd"), {"renyi_order": 4}),
    "extras": ("mmd", tables("mmd"), {"explain_epsilon": 0.2, "effect_epsilon": 0.1}),
}


def as_released(samples):
    """The changelog's step for arrays."""
    return {"scale": 1} if isinstance(samples[0], np.ndarray) else {}


def call(function, samples, options, **more):
    engine = dpstats.ThreadEngine(workers=2)  # The rounding bound depends on the number of workers.
    return function(*samples, n_permutations=199, engine=engine, **as_released(samples) | options, **more)


def statistics(name):
    """The observed statistic, the first two permuted ones and the last."""
    test, samples, options = KERNELS[name]
    found = call(getattr(dpstats.nonprivate, f"{test}_statistics"), samples, options, seed=7)
    return found[..., [0, 1, 2, 199]]


def noise(name):
    test, samples, options = PRIVATE[name]
    result = call(getattr(dpstats, f"{test}_test"), samples, options, epsilon=0.7)
    charges = [[one.purpose, str(one.epsilon), str(one.delta), str(one.rho)] for one in result.charges]
    return {"sensitivity": result.sensitivity, "noise_scale": result.noise_scale, "charges": charges}


def exact_sensitivity(name):
    """The largest Δ, without the allowance for rounding."""
    test, samples, options = KERNELS[name]
    with parse_test(test, options | {"n_permutations": 199, "epsilon": 0.7} | as_released(samples)).measured(
        samples
    ) as found:
        return found.tested.sensitivity.exact.max()


@pytest.mark.parametrize("name", KERNELS)
def test_a_seed_gives_the_same_statistics(name):
    expected = np.array(json.loads(RELEASED.read_text())["statistics"][name])
    # As the changelog says, this one has another subgroup. test_flips.py checks its permuted statistics.
    same = slice(1 if name == "hsic features subgroup" else None)
    np.testing.assert_allclose(
        statistics(name)[..., same], expected[..., same], rtol=0, atol=1e-9, strict=True
    )


@pytest.mark.parametrize("name", PRIVATE)
def test_the_noise_and_the_charges_are_the_same(name, monkeypatch):
    """But for what uniform permutations save, which has tests of its own."""
    least = noise(name)["noise_scale"]
    monkeypatch.setattr(PermutedLaw, "narrowed", lambda _, bound, xi: bound)
    found, expected = noise(name), json.loads(RELEASED.read_text())["noise"][name]
    assert 0.5 < least / found["noise_scale"] <= 1
    assert found.pop("charges") == expected.pop("charges")
    if "features" in name:
        # Cliques of frequencies lower D from 2, though never to the exact kernel's √2.
        share = found["sensitivity"] / expected["sensitivity"]
        assert (0.5 if name.startswith("hsic") else 0.5**0.5) < share < 1
        expected = {fact: share * value for fact, value in expected.items()}
    if name.startswith("hsic"):
        # The noise hides Δ₀ + Δ in place of 2Δ. Both hold the same allowance for rounding.
        exact = exact_sensitivity(name)
        saved = (1 - 1.5**0.5 / 2) * exact / (2 * expected["sensitivity"])
        expected["noise_scale"] *= (1 - saved) * (1 + 2**-20)
    assert found == pytest.approx(expected, rel=1e-6)


def groups():
    x, y = arrays("mmd")
    return [[x, y[:120], y[120:]]]


# The designs that came with 0.2.0.
DESIGNS = {
    "mmd paired": ("mmd", [sample[:240] for sample in arrays("mmd")], {"paired": True, "scale": 1}),
    "mmd given": ("mmd", tables("mmd"), {"given": "ward", "bounds": BOUNDS}),
    "hsic given": ("hsic", tables("hsic"), {"given": "ward"} | TABLE_BOUNDS["hsic"]),
    "groups": ("groups", groups(), {"scale": 1}),
    "groups features": ("groups", groups(), {"scale": 1, "method": "features", "n_features": 64}),
}


def design_statistics(name):
    test, samples, options = DESIGNS[name]
    found = call(getattr(dpstats.nonprivate, f"{test}_statistics"), samples, options, seed=7)
    return found[..., [0, 1, 2, 199]]


@pytest.mark.parametrize("name", DESIGNS)
def test_a_seed_gives_the_same_statistics_in_a_design(name):
    expected = json.loads(Path(__file__).with_name("v0_2_0").joinpath("seeded.json").read_text())[name]
    np.testing.assert_allclose(design_statistics(name), np.array(expected), rtol=0, atol=1e-9, strict=True)
