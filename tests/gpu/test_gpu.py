"""What can be known of the GPU without one: its kernels, simulated and compiled; bounds; refusals."""

import importlib.util
import math
import os
import re
import subprocess
import sys
from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np
import pytest

import dpstats
from dpstats import nonprivate
from dpstats._backends import load_backend
from dpstats._backends.cpu.loops import EXP2
from dpstats._backends.gpu import runs
from dpstats._data.sample import Sample
from dpstats._execution.rows import Shape
from dpstats._hypotheses import parse_test
from dpstats.errors import OptionError
from dpstats_pipeline import DaskEngine

ROOT = Path(__file__).parents[2]
SIMULATOR = {"NUMBA_ENABLE_CUDASIM": "1"}
X, Y = np.random.default_rng(0).normal(size=(2, 5, 2))

needs_extra = pytest.mark.skipif(
    importlib.util.find_spec("numba_cuda") is None and not os.environ.get("CI"),
    reason="numba-cuda is not installed",
)


@pytest.fixture
def no_card():
    if load_backend("gpu").fault() is None:
        pytest.skip("this machine has a GPU")


def python(*words, **environment):
    command = [sys.executable, "-m", *map(str, words)]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_extra
def test_the_kernels_on_the_simulator(tmp_path):
    python("pytest", "tests/gpu/simulated.py", "-p", "no:cacheprovider", "--basetemp", tmp_path, **SIMULATOR)


@needs_extra
def test_the_kernels_compile_for_sm_90_in_float64(tmp_path):
    from numba.cuda.cudadrv import nvvm

    if not nvvm.is_available():
        pytest.skip("CUDA's compiler library, NVVM, is not installed")
    python("tests.gpu.compiled", tmp_path)
    codes = {file.stem: file.read_text() for file in tmp_path.glob("*.ptx")}
    assert len(codes) == 6
    for name, code in codes.items():
        assert ".target sm_90" in code and ".f64" in code
        assert not re.findall(r"\.(?:approx|ftz|local|shared)\b|\b(?:atom|red|bar)\.", code), name
        in_float32 = re.findall(r"\.f32\b", code)
        assert bool(in_float32) == (name == "feature_sums"), name  # Features keep the CPU's roundings.


@needs_extra
def test_only_the_workers_need_a_card(no_card, tmp_path):
    """The worker's kernels have the sizes that they have on a card."""
    from distributed import Client, LocalCluster

    shape = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**shape, env=SIMULATOR) as cluster, Client(cluster) as client:
        engine = DaskEngine(client, scratch=tmp_path)
        found = nonprivate.mmd_statistics(X, Y, seed=1, device="gpu", engine=engine)
    np.testing.assert_allclose(found**2, nonprivate.mmd_statistics(X, Y, seed=1) ** 2, rtol=0, atol=1e-12)


def test_without_a_card_a_test_is_refused_and_a_watch_stays_open(no_card):
    watch = dpstats.Watch(epsilon=1)
    for ask, options in ((dpstats.hsic_test, {"epsilon": 1}), (watch.mmd_test, {"scale": 1})):
        with pytest.raises(
            OptionError, match=r'device="gpu" cannot run on this process: .* leave out device'
        ):
            ask(X, Y, device="gpu", **options)
    assert not watch.ended


def test_without_the_extra_the_error_names_it(no_card, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    with pytest.raises(OptionError, match=r"pip install ..\[gpu\]"):
        dpstats.mmd_test(X, Y, epsilon=1, device="gpu")


def test_the_worker_without_a_card_is_named():
    class Mixed(dpstats.ThreadEngine):
        def on_every_worker(self, probe):
            return {"first": None, "second": "no card", "third": "no card"}

    with pytest.raises(OptionError, match="cannot run on second and 1 more: no card"):
        dpstats.mmd_test(X, Y, epsilon=1, device="gpu", engine=Mixed())


def test_a_command_is_refused_but_its_plan_is_not(no_card, cli, tmp_path):
    np.save(tmp_path / "x.npy", X)
    words = (
        "mmd",
        tmp_path / "x.npy",
        tmp_path / "x.npy",
        "--epsilon",
        1,
        "--device",
        "gpu",
        "--engine",
        "threads",
    )
    refused, plan = cli(*words), cli("plan", *words)
    assert refused.returncode == 2 and "cannot run on this process" in refused.stderr
    assert plan.returncode == 0 and "there is no model of a GPU" in plan.stdout


@pytest.mark.parametrize(
    ("test", "rows"), [("mmd", 10**4), ("mmd", 10**6), ("hsic", 10**4), ("hsic", 200_000)]
)
def test_the_gpu_needs_no_more_noise_than_the_cpu(test, rows):
    sample, engine = Sample(Shape(rows, 10)), dpstats.ThreadEngine(16)
    cpu, gpu = (
        parse_test(test, {"epsilon": 1, "method": "exact", "device": device}).plan((sample, sample), engine)
        for device in ("cpu", "gpu")
    )
    assert gpu.sensitivity <= cpu.sensitivity and gpu.tasks <= cpu.tasks


@pytest.mark.parametrize("sizes", [[1], [0, 256, 0, 257, 3], [65_536, 1], [65_537], [9, 1_000_003]])
def test_runs_cover_each_group_within_the_chain_that_is_counted(sizes):
    edges, of_groups = runs.cut(np.repeat(np.arange(len(sizes)), sizes))
    assert np.diff(edges[of_groups]).tolist() == sizes and np.diff(edges).min() > 0
    assert np.diff(edges).max() + np.diff(of_groups).max() - 1 <= runs.longest_chain(max(sizes))


def test_the_polynomial_is_as_near_to_the_exponential_as_the_proof_says():
    """At 11 points, exactly; between them, by the remainder of interpolation and the Lebesgue constant."""
    nodes = np.cos(np.pi * (np.arange(11) + 0.5) / 11) / 2
    with localcontext(prec=60):
        at_nodes = max(
            abs(sum(Decimal(c) * r**i for i, c in enumerate(EXP2)) - 2**r) for r in map(Decimal, nodes)
        )
    remainder = math.log(2) ** 11 * math.sqrt(2) / (2**21 * math.factorial(11))
    assert remainder < 2.8 * 2.0**-53 and (1 + 2 / math.pi * math.log(11)) * float(at_nodes) < 0.7 * 2.0**-53
