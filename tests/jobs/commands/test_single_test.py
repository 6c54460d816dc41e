"""`dpstats mmd` and `dpstats hsic` on stored arrays."""

import json
import os
import subprocess

import numpy as np
import pytest
import zarr

from dpstats import nonprivate

X, Y = np.random.default_rng(0).normal(size=(2, 200, 2))


@pytest.fixture
def stored(tmp_path):
    zarr.create_array(str(tmp_path / "x.zarr"), data=X, chunks=(64, 1))
    np.save(tmp_path / "y.npy", np.asfortranarray(Y + 3 * X + 2))
    return tmp_path / "x.zarr", tmp_path / "y.npy"


@pytest.mark.parametrize(("test", "words"), [("mmd", "The samples differ"), ("hsic", "are dependent")])
def test_a_rejection_in_words_in_json_and_in_the_exit_status(cli, stored, test, words):
    command = test, *stored, "--engine", "threads", "--epsilon", "20", "--delta", "1e-6"
    finished = cli(*command)
    assert finished.returncode == 0 and words in finished.stdout and "ε = 20, δ = 1e-06" in finished.stdout
    finished = cli(*command, "--json", "--fail-on-reject")
    release = json.loads(finished.stdout)
    assert finished.returncode == 4 and release["reject"] is True
    assert not release.keys() & {"statistic", "pvalue", "seed"}


def test_not_rejecting_is_said_to_prove_nothing(cli, stored):
    finished = cli("mmd", stored[0], stored[0], "--engine", "threads", "--epsilon", "1e6", "--fail-on-reject")
    assert finished.returncode == 0 and "no proof" in finished.stdout


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--kernel laplace --bandwidth 0.5,2", {"kernel": "laplace", "bandwidth": [0.5, 2]}),
        ("--bounds -3:3 --scale 2,5", {"bounds": (-3, 3), "scale": [2, 5]}),
        ("--bounds -1 --bounds 2", {"bounds": (-1, 2)}),
        ("--bounds -1,2", {"bounds": (-1, 2)}),
        ("--bounds -1:1,0:5", {"bounds": ([-1, 0], [1, 5])}),
        ("--bounds 1=0:5 --per-column", {"bounds": {"1": (0, 5)}, "per_column": True}),
    ],
)
def test_flags_mean_what_the_options_do(cli, stored, flags, options):
    finished = cli(
        "mmd", *stored, "--engine", "threads", "--nonprivate", "--seed", 1, "--json", *flags.split()
    )
    expected = nonprivate.mmd_test(X, Y + 3 * X + 2, seed=1, **options).to_dict()
    assert json.loads(finished.stdout) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("", "--epsilon"),
        ("--epsilon 1 --nonprivate", "--epsilon"),
        ("--epsilon -1", "epsilon"),
        ("--epsilon nan", "epsilon"),
        ("--epsilon 1 --delta 1", "delta"),
        ("--epsilon 1 --n-permutations 5", "n_permutations"),
        ("--epsilon 1 --seed 1", "cannot be seeded"),
        ("--epsilon 1 --bounds 0:1:2", "bounds"),
        ("--epsilon 1 --bounds 0 1", "one argument too many"),
        ("--epsilon 1 --scale 1,2,3", "scale"),
    ],
)
def test_bad_flags_exit_with_two_before_a_cluster_starts(cli, stored, monkeypatch, flags, named):
    monkeypatch.setattr("distributed.LocalCluster.__init__", None)
    finished = cli("mmd", *stored, *flags.split())
    assert (finished.returncode, finished.stdout) == (2, "") and named in finished.stderr


def test_bad_files_are_named_and_a_mistyped_path_is_not_created(cli, stored, tmp_path):
    np.save(tmp_path / "gap.npy", np.where(np.arange(400).reshape(200, 2) == 33, np.nan, X))
    (tmp_path / "short.npy").write_bytes(stored[1].read_bytes()[:-8])
    for name, named in [
        ("typo.zarr", "typo.zarr"),
        ("gap.npy", "y has NaN in column 1"),
        ("short.npy", "truncated"),
    ]:
        finished = cli("mmd", stored[0], tmp_path / name, "--epsilon", 1, "--engine", "threads")
        assert finished.returncode == 2 and named in finished.stderr
    assert not (tmp_path / "typo.zarr").exists()


def test_a_decision_survives_an_encoding_without_greek(program, tmp_path):
    np.save(tmp_path / "x.npy", np.arange(50.0))
    words = [*program, "mmd", *[tmp_path / "x.npy"] * 2, "--epsilon", "1", "--engine", "threads"]
    done = subprocess.run(words, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and b"ejected." in done.stdout


def test_the_metric_flag(cli, tmp_path):
    for name, value in (("x", 0), ("y", 1)):
        np.save(tmp_path / f"{name}.npy", np.full((200, 3), value))
    words = ("mmd", tmp_path / "x.npy", tmp_path / "y.npy", "--engine", "threads", "--epsilon", 2, "--json")
    result = json.loads(
        cli(*words, "--metric", "mean", "--bounds", "0:1", "--norm", "inf", "--size", 200).stdout
    )
    assert result["reject"] and result["test"] == "mean" and result["sensitivity"] == pytest.approx(1 / 200)
    refused = cli(*words, "--metric", "kolmogorov")
    assert refused.returncode == 2 and "one column" in refused.stderr
