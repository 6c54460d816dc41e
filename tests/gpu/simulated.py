"""The kernels on numba-cuda's simulator. It is chosen on import, so `test_gpu.py` runs these in a process."""

import numpy as np
import pyarrow as pa
import pytest
from numba.cuda.simulator.cudadrv.devicearray import FakeCUDAArray

import dpstats
from dpstats._backends import load_backend
from dpstats._backends.backend import Block, Points, Profile
from dpstats._backends.gpu import card, kernels, launches, runs
from dpstats._data.samples.grouping import Samples
from dpstats._hypotheses import parse_test
from dpstats._statistics.subgroups import Binning, Cycles
from dpstats.errors import OptionError, RunError
from tests.core import direct
from tests.core.conftest import seeded  # noqa: F401
from tests.gpu.compiled import TYPES, launched

GPU = load_backend("gpu")
RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(size=(2, 14, 2))
WIDE = RANDOM.normal(size=(7, 50))
FEATURES = {"method": "features", "n_features": 6}


@pytest.fixture(autouse=True)
def small_card(monkeypatch):
    """So small that a dozen points need several warps, runs, bands and turns of each thread."""
    sizes = {
        kernels: {"WARP": 2, "ROWS": 2, "COLUMNS": 2},
        launches: {"THREADS": 1, "MOST_BLOCKS": 2, "CELLS": 40},
        runs: {"RUN": 3},
    }
    for module, values in sizes.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)
    launch, signatures = launches._launch, launched()

    def typed_launch(kernel, *arguments):
        """The simulator takes any types, but the compiler is shown only those of the annotations."""
        assert tuple(map(type_of, arguments)) == signatures[kernel.py_func]
        launch(kernel, *arguments)

    monkeypatch.setattr(launches, "_launch", typed_launch)


def type_of(argument):
    if not isinstance(argument, FakeCUDAArray):
        return TYPES[type(argument)]
    assert argument.ndim == 1 and argument.size
    return TYPES[{"float64": kernels.Reals, "int64": kernels.Wholes}[argument.dtype.name]]


def table(values, **more):
    gaps = np.arange(len(values)) % 5 == 1
    ward = [None if row % 7 == 3 else "abc"[row % 3] for row in np.argsort(values[:, 1])]
    return pa.table({"age": pa.array(values[:, 0], mask=gaps), "stay": values[:, 1], "ward": ward, **more})


def measured(test, x, y, engine, **options):
    if test == "groups":
        x = Samples.of(x)
        options = x.named(options)
    procedure = parse_test(test, {"seed": 5, "n_permutations": 5, **options}, private=False)
    with procedure.measured((x, y), engine) as summary:
        return summary.tested


IDS = np.array([0, 0, 0, 0, 1, 2, 2, 3, 4])
PEOPLE = table(X[:9], id=IDS), table(Y[:9], id=IDS + 5)
SITES = np.arange(14)[:, None] % 2
DESIGNS = {
    "gaussian": ("mmd", X[:9], Y[:12], {}),
    "laplace grid": ("mmd", X[:5], Y[:6], {"kernel": "laplace", "bandwidth": "adaptive"}),
    "imq uniform": ("mmd", X[:5], Y[:6], {"kernel": "imq", "permutations": "uniform"}),
    "wide": ("mmd", WIDE[:3], WIDE[3:], {}),
    "paired": ("mmd", X[:6], Y[:6], {"paired": True}),
    "groups": ("groups", [X[:4], X[4:7], Y[:5]], None, {}),
    "given": ("mmd", np.hstack([SITES, X])[:7], np.hstack([SITES, Y])[:8], {"given": {0: [0.5]}}),
    "columns of a table": ("mmd", table(X[:5]), table(Y[:6]), {"per_column": True, "scale": 1}),
    "people": ("mmd", *PEOPLE, {"unit": "id", "rows_per_unit": 4}),
    "people uniform": (
        "mmd",
        *PEOPLE,
        {"unit": "id", "rows_per_unit": 2, "permutations": "uniform"},
    ),
    "hsic table": ("hsic", table(X), Y, {"permutations": "subgroup", "kernel_y": "laplace"}),
    "hsic grid": ("hsic", X[:7], Y[:7], {"permutations": "subgroup", "bandwidth": [1, 2], "kernel": "imq"}),
    "hsic uniform": ("hsic", X[:6], Y[:6], {"permutations": "uniform"}),
    "hsic given": ("hsic", np.hstack([SITES, X]), Y, {"given": {0: [0.5]}, "permutations": "subgroup"}),
    "features": ("mmd", table(X), table(Y), {**FEATURES, "bandwidth": [0.01, 1]}),
    "features uniform": ("mmd", X, Y, {**FEATURES, "permutations": "uniform", "kernel": "imq"}),
    "features of people": (
        "mmd",
        *PEOPLE,
        {**FEATURES, "unit": "id", "rows_per_unit": 4, "kernel": "laplace"},
    ),
    "features of groups": ("groups", [X[:4], X[4:7], Y[:5]], None, FEATURES),
    "hsic features uniform": ("hsic", X, Y, {**FEATURES, "permutations": "uniform"}),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_gives_the_statistics_of_the_cpu(design, monkeypatch):
    monkeypatch.setattr(Cycles, "of", classmethod(lambda cls, n, _: cls(n, min(n, 6), max(n // 6, 1))))
    monkeypatch.setattr(
        Binning, "of", classmethod(lambda cls, n, m, *_: cls(n, m, 2, n // 2, min(m // 2, 3)))
    )
    test, x, y, options = DESIGNS[design]
    card.launches()
    launch, launched_kernels = launches._launch, []
    monkeypatch.setattr(launches, "_launch", lambda *given: (launched_kernels.append(given), launch(*given)))
    cpu = measured(test, x, y, dpstats.ThreadEngine(1), **options)
    assert not launched_kernels
    gpu = measured(test, x, y, direct.Cramped(block=2**20, workers=2), device="gpu", **options)
    assert launched_kernels and cpu.values.max() > 0.01
    np.testing.assert_allclose(gpu.values, cpu.values, rtol=0, atol=1e-9)
    np.testing.assert_allclose(gpu.sensitivity.delta, cpu.sensitivity.delta, rtol=1e-6)


def test_tiles_of_mmd_add_up_to_the_direct_formula():
    x, y = RANDOM.normal(size=(2, 17, 1))
    found = measured("mmd", x, y, direct.Cramped(tile=1), device="gpu").values[0]
    gram = direct.gram(np.vstack([x, y]))
    expected = [direct.mmd(gram, first) for first in direct.mmd_labels(17, 17, 5, "subgroup", 5)]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("length", "count"), [(4, 3), (1, 0)])
def test_blocks_of_hsic_add_up_to_the_direct_formula(monkeypatch, length, count):
    """Blocks of two cycles, of one, and of leftovers; and, as for an explanation, leftovers alone."""
    monkeypatch.setattr(Cycles, "of", classmethod(lambda cls, n, _: cls(n, length, count)))
    found = measured(
        "hsic", X, Y, direct.Cramped(tile=3), device="gpu", permutations="subgroup", scale=1
    ).values[0]
    orders = direct.hsic_orders(14, 5, "subgroup", 5)
    expected = [direct.hsic(direct.gram(X), direct.gram(Y), order) for order in orders]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def points(rows):
    return Points(rows, np.zeros((len(rows), 0), np.int64), np.arange(len(rows)), np.ones(len(rows)))


def profile(family, dimension, bandwidth):
    power = 1 if family == "laplace" else 2
    return Profile(power, family != "imq", np.array([bandwidth**-power]), dimension, 0, False)


@pytest.mark.parametrize("length", [7, 16, 30])
def test_spectra_of_every_radix(length):
    rows, fixed, shape = (
        RANDOM.normal(size=(2, length, 1)),
        RANDOM.normal(size=(2, 3, 1)),
        profile("imq", 1, 1.0),
    )
    found = GPU.spectrum(
        [shape] * 2, Block(tuple(map(points, rows)), length), Block(tuple(map(points, fixed)), 1)
    )
    k, other = 1 / np.sqrt(1 + (rows - fixed.mT) ** 2)
    expected = [np.sum(k * np.roll(other, -shift, axis=0)) for shift in range(length)]
    np.testing.assert_allclose(np.fft.irfft(found[0], length), expected, rtol=1e-14)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("family", ["gaussian", "laplace", "imq"])
@pytest.mark.parametrize("bandwidth", [1e-100, 1.0, 1e100])
def test_no_entry_errs_by_more_than_its_bound(family, bandwidth):
    near = RANDOM.normal(size=(4, 3)) * bandwidth
    rows = np.vstack([near, near[:2] + 1e9 * bandwidth, [[1e150] * 3, [-1e150] * 3, [5e-324] * 3]])
    shape, all_rows, exact = profile(family, 3, bandwidth), points(rows), direct.gram(rows, family, bandwidth)
    tile = GPU.tile(shape, all_rows, all_rows)
    sums = GPU.group_sums(shape, all_rows, all_rows, all_rows.owners, all_rows.owners)
    for found in (tile, sums):
        assert np.abs(found[0] - exact).max() <= GPU.entry_error(shape)


def test_features_of_huge_phases_keep_their_norm():
    rows = np.array([[1e150], [2.0**52 + 1], [2.0**51 + 0.5], [-2.5], [-(2.0**51) - 1.5], [0.0]])
    tables = np.ones((1, 1)), np.zeros((0, 1), np.uint32), np.ones(1)
    found, expected = np.zeros((2, len(rows), 2))
    groups = np.array([3, 1, 0, 2, 5, 4])
    GPU.features(*tables)(points(rows), groups, found)
    load_backend("cpu").features(*tables)(points(rows), groups, expected)
    assert np.abs(np.hypot(*found.T) - 1).max() < 2e-5
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.usefixtures("seeded")
def test_a_private_test_with_an_explanation():
    x = np.column_stack([np.arange(12) % 2 * 9.0, np.zeros(12)])
    options = {"epsilon": 1e4, "explain_epsilon": 1e4, "alpha": 0.2, "scale": 1}
    result = dpstats.hsic_test(x, x[:, :1], device="gpu", n_permutations=19, **options)
    assert result.reject and result.column == "0"


@pytest.mark.parametrize(
    ("constant", "value", "named"),
    [
        ("EXP2", tuple(float(np.float32(one)) for one in kernels.EXP2), "kernel sums"),
        ("_LAST_COSINE", 6.99, "random features"),
    ],
)
def test_a_card_that_disagrees_is_refused(monkeypatch, constant, value, named):
    card._checked.cache_clear()
    monkeypatch.setattr(kernels, constant, value)
    with pytest.raises(OptionError, match=f"failed its self-check: its {named} differ"):
        dpstats.mmd_test(X, Y, epsilon=1, device="gpu")


def test_a_card_that_fails_in_mid_test_says_so(monkeypatch):
    def full(_):
        raise MemoryError("out of memory")

    card.launches()
    monkeypatch.setattr(launches.cuda, "device_array", full)
    with pytest.raises(RunError, match="The GPU failed with MemoryError"):
        dpstats.mmd_test(X, Y, epsilon=1, device="gpu")
