import json
import sys

import numpy as np
import pandas as pd
import pytest
import zarr

import dpstats


@pytest.fixture
def runs():
    """The second column has half the noise that epsilon = 1 needs."""
    a, b = np.random.default_rng(3).laplace(size=(2, 2000, 2))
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
    assert cli("audit", a, "--claimed-epsilon", 5, b, "--fail-on-reject").returncode == 0
    assert cli("audit", a, b, "--claimed-epsilon", 5, "--fail-on-inconclusive").returncode == 6
    assert cli("audit", a, a, "--claimed-epsilon", 1, "--fail-on-inconclusive", "--seed", 0).returncode == 0


def test_bad_input(cli, runs, tmp_path):
    a = save(runs[0], tmp_path / "a.npy")
    (tmp_path / "cut.npy").write_bytes(a.read_bytes()[:1000])
    for words, message in [
        ((a, tmp_path / "absent.npy"), "absent.npy"),
        ((a, tmp_path / "cut.npy"), "cut.npy"),
        ((a, save(np.zeros(9), tmp_path / "narrow.npy")), "2 value(s)"),
        ((a,), "one thing to audit"),
        ((a, a, "--membership", a), "one thing to audit"),
        ((a, a, "--runs", 100), "--runs goes with --function"),
        (("--membership", a, "--claimed-rho", 1), "--claimed-rho goes with"),
        (("--function", "math:fsum"), "--data"),
        (("--function", "no_such_module:f", "--data", 1), "no_such_module"),
        ((a, a, "--claimed-rho", 1, "--delta", 0.1), "no delta"),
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


@pytest.mark.parametrize(
    ("odd", "named"), [("refused", "'refused'"), ("", "missing"), (2**53 + 1, "remainder")], ids=str
)
def test_a_table_s_labels_gaps_and_large_integers_are_audited(cli, tmp_path, odd, named):
    usual = [2**53] * 900 if named == "remainder" else np.random.default_rng(0).normal(size=900).tolist()
    for name, cells in (("a", usual), ("b", [*usual[:700], *[odd] * 200])):
        (tmp_path / f"{name}.csv").write_text("kind,answer\n" + "".join(f"visits,{cell}\n" for cell in cells))
    done = cli("audit", tmp_path / "a.csv", tmp_path / "b.csv", "--seed", 0, "--json")
    found = json.loads(done.stdout)
    assert found["bound"] > 2.5 and "'answer'" in found["event"] and named in found["event"]


def test_a_function_is_imported_from_the_working_folder(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "unnoised_sums.py").write_text(
        "def last(data, runs):\n    return [data[-1]] * runs\n\ndef broken(data):\n    return data[5]\n"
    )
    words = "audit", "--data", "[1, 1]", "--engine", "threads", "--runs", "1e3", "--claimed-rho", 0.5
    done = cli(*words, "--function", "unnoised_sums:last", "--batched", "--bounds", "0:1", "--fail-on-reject")
    assert done.returncode == 4
    assert "rho = 0.5 is violated" in done.stdout and "A is [1, 1] and B is [1, 0]" in done.stdout
    done = cli(*words, "--function", "unnoised_sums:broken")
    assert (
        done.returncode == 1 and "unnoised_sums:broken raised IndexError at unnoised_sums.py:5" in done.stderr
    )


@pytest.mark.parametrize("spelling", [("1", "0"), ("TRUE", "FALSE")])
def test_membership_table(cli, tmp_path, spelling):
    rows = [(1, 0)] * 38 + [(0, 1)] * 37 + [(1, 1)] * 13 + [(0, 0)] * 12
    (tmp_path / "c.csv").write_text(
        "in,guess\n" + "".join(f"{spelling[out]},{score}\n" for score, out in rows)
    )
    words = "audit", "--membership", tmp_path / "c.csv", "--score", "guess", "--member", "in"
    done = cli(*words, "--claimed-epsilon", 0.5, "--fail-on-reject")
    assert done.returncode == 4
    assert "epsilon >= 0.702 " in done.stdout and "not private" in done.stdout
    assert json.loads(cli(*words, "--json").stdout)["private"] is False


@pytest.mark.parametrize("depth", [500, 50_000])
def test_deeply_nested_data_is_refused(cli, depth):
    done = cli("audit", "--function", "math:fsum", "--data", "[" * depth + "1" + "]" * depth)
    assert done.returncode == 2 and "32 deep" in done.stderr
