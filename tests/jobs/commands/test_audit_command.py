import json

import numpy as np
import pandas as pd
import pytest
import zarr

import dpstats


@pytest.fixture
def runs():
    """The second column has half the noise that epsilon = 1 needs."""
    a, b = np.random.default_rng(3).laplace(size=(2, 4000, 2))
    return a, b + np.array([0, 2])


def save(values, path):
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".zarr":
        zarr.create_array(path, data=values)
    elif path.suffix == ".csv":
        pd.DataFrame(values).add_prefix("c").to_csv(path, index=False)
    else:
        pd.DataFrame(values).add_prefix("c").to_parquet(path)
    return path


@pytest.mark.parametrize("suffix", ["npy", "zarr", "csv", "parquet"])
def test_every_format_gives_the_function_s_bound(cli, runs, tmp_path, suffix):
    paths = [save(side, tmp_path / f"{name}.{suffix}") for name, side in zip("ab", runs, strict=True)]
    done = cli(
        "audit", *paths, "--claimed-epsilon", 1, "--delta", 0.01, "--confidence", 0.9, "--seed", 1, "--json"
    )
    assert done.returncode == 0, done.stderr
    found, expected = json.loads(done.stdout), dpstats.audit_mechanism(*runs, 1, 0.01, 0.9, seed=1)
    assert found["violated"] is True
    assert found["epsilon_lower_bound"] == expected.epsilon_lower_bound
    assert found["max_detectable_epsilon"] == expected.max_detectable_epsilon


@pytest.mark.parametrize("suffix", ["npy", "zarr", "csv", "parquet"])
def test_booleans(cli, tmp_path, suffix):
    a, b = (save(np.arange(2000) < hits, tmp_path / f"{hits}.{suffix}") for hits in (1900, 100))
    found = json.loads(cli("audit", a, b, "--seed", 0, "--json").stdout)
    assert 2.4 < found["epsilon_lower_bound"] < 3.1  # The truth is log(19) = 2.94.


def test_columns_words_and_exit_status(cli, runs, tmp_path):
    a, b = save(runs[0], tmp_path / "a.csv"), save(runs[1], tmp_path / "b.csv")
    claim = "--claimed-epsilon", 1, "--fail-on-reject", "--seed", 0
    broken, sound = cli("audit", a, b, *claim), cli("audit", a, b, *claim, "--columns", "c0")
    assert (broken.returncode, sound.returncode) == (4, 0)
    assert "is violated" in broken.stdout and "column 'c1'" in broken.stdout
    assert "does not prove" in sound.stdout


def test_too_few_runs(cli, runs, tmp_path):
    a, b = save(runs[0][:20], tmp_path / "a.npy"), save(runs[1][:20], tmp_path / "b.npy")
    done = cli("audit", a, b, "--claimed-epsilon", 5)
    assert done.returncode == 0
    assert "Inconclusive" in done.stdout and "runs a side" in done.stderr


def test_bad_input(cli, runs, tmp_path):
    a = save(runs[0], tmp_path / "a.npy")
    (tmp_path / "cut.npy").write_bytes(a.read_bytes()[:1000])
    (tmp_path / "gap.csv").write_text("x,y\n" + "1,2\n" * 9 + "3,\n")
    for words, message in [
        ((a, tmp_path / "absent.npy"), "absent.npy"),
        ((a, tmp_path / "cut.npy"), "cut.npy"),
        ((a, save(np.zeros(9), tmp_path / "narrow.npy")), "2 value(s)"),
        ((tmp_path / "gap.csv", tmp_path / "gap.csv"), "missing or infinite value in column 'y'"),
        ((a, a, "--confidence", 95), "confidence"),
        ((a, a, "--fail-on-reject"), "--claimed-epsilon"),
    ]:
        done = cli("audit", *words)
        assert (done.returncode, done.stdout) == (2, "")
        assert message in done.stderr


@pytest.mark.parametrize(("odd", "said"), [("", "line 4 is blank"), ("1.2.3", "'1.2.3' is not a number")])
def test_a_run_is_never_dropped_or_misread(runs, cli, tmp_path, odd, said):
    cells = list(map(str, runs[0][:, 0]))
    (tmp_path / "a.csv").write_text("\n".join(["output", *cells, "", ""]))
    (tmp_path / "b.csv").write_text("\n".join(["output", *cells[:2], odd, *cells[2:]]))
    done = cli("audit", tmp_path / "a.csv", tmp_path / "b.csv")
    assert done.returncode == 2 and "b.csv" in done.stderr and said in done.stderr
