"""`mmd` and `hsic` on files give what the Python functions give on the same rows as data frames."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import dpstats
from tests.core.data.test_lottery import members

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.errors.AssumptionWarning")

FIXED = {"seed": 1, "n_permutations": 99, "scale": 2}


@pytest.fixture
def frame(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": np.arange(80) // 2,
            "arm": np.tile(["a", "a", "b", "b"], 20),
            "dose": random.normal(size=80).round(4),
            "ward": random.choice(["ICU", "east", "west"], 80),
            "cost": np.where(random.random(80) < 0.1, np.nan, random.integers(0, 9, 80)),
        }
    )
    monkeypatch.chdir(tmp_path)
    frame.to_csv("t.csv", index=False, sep=";", decimal=",")
    return frame


@pytest.fixture
def statistic(cli):
    def run(test, *words, engine="threads"):
        scale = ["--scale", 2] if test == "mmd" else ["--scale-x", 2, "--scale-y", 2]
        flags = ["--nonprivate", "--seed", 1, "--n-permutations", 99, "--json", "--engine", engine, *scale]
        done = cli(test, *words, *flags)
        assert done.returncode == 0, done.stderr
        return pytest.approx(json.loads(done.stdout)["statistic"], rel=1e-9)

    return run


def mmd(x, y, **options):
    return dpstats.nonprivate.mmd_test(x, y, **FIXED, **options).statistic


def hsic(x, y, **options):
    return dpstats.nonprivate.hsic_test(x, y, seed=1, scale_x=2, scale_y=2, **options).statistic


def test_a_split(frame, statistic):
    a, b = (rows.drop(columns="arm") for _, rows in frame.groupby("arm"))
    assert statistic("mmd", "t.csv", "--split", "arm") == mmd(a, b)
    high, tested = frame.dose > 0.2, ["cost", "ward"]
    expected = mmd(frame[high][tested], frame[~high][tested])
    assert statistic("mmd", "t.csv", "--split", "dose>0.2", "--columns", "Cost, ward,dose") == expected


def test_the_workers_of_a_cluster_read_the_files(frame, statistic):
    frame.to_parquet("parts", partition_cols=["ward"])
    words = ["mmd", "parts", "--split", "arm", "--workers", 1]
    assert statistic(*words, engine="dask") == statistic("mmd", "t.csv", "--split", "arm")


def test_two_files_of_different_formats(frame, statistic):
    other = frame.assign(dose=frame.dose + 1)[:50]
    other.iloc[:, ::-1].rename(columns=str.upper).to_parquet("u.parquet")
    assert statistic("mmd", "t.csv", "u.parquet") == mmd(frame, other)
    expected = mmd(frame[["id"]].astype("category"), other[["id"]].astype("category"))
    assert statistic("mmd", "t.csv", "u.parquet", "--columns", "id", "--categorical", "id") == expected


def test_people(frame, statistic, cli):
    tested, people = ["dose", "ward", "id"], {"unit": "id", "rows_per_unit": 2}
    flags = ["--columns", "dose,ward", "--unit", "id", "--rows-per-unit", 2]
    for split, first in (("arm", frame.arm == "a"), ("id < 15", frame.id < 15)):
        expected = mmd(frame[first][tested], frame[~first][tested], **people)
        assert statistic("mmd", "t.csv", "--split", split, *flags) == expected
    reference = frame[["dose", "ward"]][:30]
    reference.to_csv("reference.csv", index=False)
    assert "'id' is not in x" in cli("mmd", "reference.csv", "t.csv", *flags, "--nonprivate").stderr


def test_independence(frame, statistic):
    expected = hsic(frame[["dose", "ward"]], frame[["cost"]])
    assert statistic("hsic", "t.csv", "--x-columns", "dose,ward", "--y-columns", "cost") == expected
    assert statistic("hsic", "t.csv", "--y-columns", "cost") == hsic(frame.iloc[:, :4], frame[["cost"]])
    frame[["dose", "ward"]].to_csv("x.csv", index=False)
    assert statistic("hsic", "x.csv", "t.csv", "--y-columns", "cost", "--kinds", "cost=numeric") == expected


def test_parts_of_a_plain_array(frame, statistic):
    np.save("a.npy", cells := np.random.default_rng(0).normal(size=(40, 4)))
    first = cells[:, 1] > 0
    expected = mmd(cells[first][:, [3, 0]], cells[~first][:, [3, 0]])
    assert statistic("mmd", "a.npy", "--split", "1 > 0", "--columns", "3,0") == expected
    assert statistic("hsic", "a.npy", "--x-columns", "2") == hsic(cells[:, 2], cells[:, [0, 1, 3]])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["mmd", "t.csv"], "--split"),
        (["mmd", "t.csv", "t.csv", "--split", "arm"], "either two samples"),
        (["mmd", "t.csv", "--split", "arm", "--columns", "dosis"], "Did you mean 'dose'?"),
        (["mmd", "t.csv", "--split", "arm", "--unit", "idd"], "Did you mean 'id'?"),
        (["mmd", "t.csv", "--split", "arm", "--columns", "arm"], "never tested"),
        (["mmd", "t.csv", "--split", "cost > 3"], "is not missing"),
        (["mmd", "t.csv", "absent.csv"], "no data at absent.csv"),
        (["hsic", "t.csv"], "--x-columns"),
        (["hsic", "t.csv", "--x-columns", "dose", "--y-columns", "DOSE"], "in both"),
    ],
)
def test_bad_usage(words, message, frame, cli):
    done = cli(*words, "--epsilon", 1, "--engine", "threads")
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        ["mmd", "adult.data", "--split", "column_15", "--columns", "column_1,column_2,column_8"],
        ["mmd", "student-por.csv", "--split", "school"],
        ["mmd", "parkinsons_updrs.data", "--split", "total_UPDRS>30", "--columns", "Jitter(%),HNR"],
        ["hsic", "student-por.csv", "--x-columns", "G1,G2,sex", "--y-columns", "G3"],
        ["hsic", "parkinsons_updrs.data", "--x-columns", "HNR", "--y-columns", "age", "--unit", "subject#"],
    ],
)
def test_real_tables_run_as_they_are(words, cli, real_data):
    test, name, *flags = words
    done = cli(test, real_data / name, *flags, "--epsilon", 1, "--engine", "threads", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert isinstance(result["reject"], bool)
    assert "sizes" not in result


def test_a_list_may_come_in_parts(frame, statistic):
    whole = ["--columns", "dose,cost,id", "--bounds", "dose=0:1,cost=0:2", "--categorical", "id,ward"]
    parts = [
        word
        for flag, items in zip(whole[::2], whole[1::2], strict=True)
        for item in items.split(",")
        for word in (flag, item)
    ]
    assert statistic("mmd", "t.csv", "--split", "arm", *parts) == statistic(
        "mmd", "t.csv", "--split", "arm", *whole
    )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["t.csv", "--split", "dose > 0.5", "--columns", "dose,cost"], "'dose' makes the split"),
        (["t.csv", "--split", "arm in (a, aa)"], "No row has 'aa' in column 'arm'"),
        (["t.csv", "--split", "arm", "--kernle", "imq"], "Did you mean '--kernel'?"),
        (["columns.json", "--split", "arm"], "one object a line"),
        (["t.csv.zip", "--split", "arm"], "Unpack it"),
    ],
)
def test_a_slip_is_named(frame, cli, words, said):
    frame.to_json("columns.json")
    frame.to_csv("t.csv.zip")
    assert said in cli("mmd", *words, "--nonprivate", "--engine", "threads").stderr


def test_drift_names_a_segment_and_warns_of_an_empty_side(cli, tmp_path):
    rows = [f"{arm},{site},{9 * (arm + site == 'bn')}" for arm in "ab" for site in "ns" for _ in range(300)]
    (tmp_path / "t.csv").write_text("\n".join(["arm,site,v", *rows, ",n,0"]))
    words = "drift", tmp_path / "t.csv", "--epsilon", 50, "--engine", "threads", "--columns", "v"
    done = cli(*words, "--split", "arm==a", "--by", "site=n,s", "--json", "--fail-on-reject")
    finding = json.loads(done.stdout)["finding"]
    assert (done.returncode, finding["column"], finding["segment"], finding["change"]) == (
        4,
        "v",
        "n",
        "higher",
    )
    with warnings.catch_warnings(action="always"):
        assert "first sample is empty" in cli(*words, "--split", "arm==A").stderr
    assert '"arm == VALUE"' in cli(*words, "--split", "arm").stderr.replace("'", "")


@pytest.mark.parametrize("test", [["drift"], ["mmd", "--scale", 1, "--columns", "tenure"]])
def test_a_window_of_snapshots_against_a_day_keeps_its_level(cli, tmp_path, test):
    """Members come and go, and `seen` follows the date. A false alarm has a chance below 1e-3."""
    days = pd.date_range("2026-03-01", periods=8)
    snapshots = zip(days, members(np.random.default_rng(0), 8, 6000), strict=True)
    tables = (pd.DataFrame(one, columns=["tenure", "id"]).assign(on=day, seen=day) for day, one in snapshots)
    pd.concat(tables).to_parquet(path := tmp_path / "t.parquet", index=False)
    flags = (
        "--date-column",
        "on",
        "--dates",
        "2026-03-01..2026-03-07",
        "--y-dates",
        "2026-03-08",
        "--unit",
        "id",
    )
    done = cli(
        *test[:1], path, *flags, *test[1:], "--epsilon", 20, "--alpha", 5e-4, "--engine", "threads", "--json"
    )
    assert json.loads(done.stdout)["reject"] is False and "left_out" not in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("flags", "x"),
    [
        (["--split", "code matches 'A[0-9]+'"], 30),
        (["--split", "a < col(b)"], 50),
        (["--derived", "low=a < col(b) and code matches 'A.*'", "--split", "low == true"], 30),
    ],
)
def test_patterns_columns_and_derived_columns_choose_rows(cli, tmp_path, flags, x):
    values = np.arange(80) % 7
    rows = (f"{'A' if at < 30 else 'a'}{at},{at},50,{value}" for at, value in enumerate(values))
    (tmp_path / "t.csv").write_text("\n".join(["code,a,b,v", *rows]))
    words = "--columns", "v", "--scale", 1, "--nonprivate", "--json", "--engine", "threads"
    found = json.loads(cli("mmd", tmp_path / "t.csv", *flags, *words).stdout)["statistic"]
    assert found == pytest.approx(dpstats.nonprivate.mmd_test(values[:x], values[x:], scale=1).statistic)


def test_drift_without_privacy_gives_every_gap(project):
    from scipy.stats import ks_2samp

    project.nights(1, shift=8)
    files = project.folder / "reference.csv", project.folder / f"visits/{project.day(1)}.csv"
    shown = json.loads(project.cli("drift", *files, "--nonprivate", "--json", "--engine", "threads").stdout)
    x, y = map(pd.read_csv, files)
    for column in ("age", "stay"):
        assert shown["gaps"][column] == pytest.approx(ks_2samp(x[column], y[column]).statistic)
    assert shown["moved"] == ["age"] and shown["finding"]["change"] == "higher"
