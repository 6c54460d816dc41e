import itertools
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpstats._data.filters.parser import parse_filter
from dpstats._privacy.policy import Once
from dpstats.extension import TESTS
from dpstats_jobs._config.disjoint_filters import exclusive
from dpstats_jobs._jobfile.job import file_name
from dpstats_jobs._jobfile.load import load_job

VISITS = {"dataset": "visits"}


@pytest.mark.parametrize(
    ("place", "change", "message"),
    [
        ("settings", {"ouput": "x"}, "Did you mean 'output'"),
        ("settings", {"format": 2}, "Upgrade"),
        ("settings", {"name": "a\x1b[2J"}, "control character"),
        ("settings", {"alpha": 1}, "below 1"),
        ("settings", {"checks": []}, "at least one check"),
        ("settings", {"engine": {"kind": "dusk"}}, "Did you mean 'dask'"),
        ("settings", {"engine": {"adress": "x"}}, "Did you mean 'address'"),
        ("settings", {"engine": {"checkpont": "a"}}, "Did you mean 'checkpoint'"),
        ("settings", {"notify": {"on": ["rejected"]}}, "Did you mean 'reject'"),
        ("settings", {"notify": {"webhook": "hooks/alerts"}}, "http://"),
        ("settings", {"notify": {"webhook": "${DPSTATS_UNSET}"}}, "DPSTATS_UNSET"),
        ("settings", {"output": "reference.csv"}, "Cannot write"),
        ("visits", {"budget": 10}, "table"),
        ("visits", {"budget": {"epsilon": float("inf")}}, "epsilon must be"),
        ("visits", {"budget": {"epsilon": True}}, "a number"),
        ("visits", {"budget": {"epsilon": 1, "accounting": "zcdp"}}, "needs a δ"),
        ("visits", {"public": True}, "no budget"),
        ("visits", {"public": "false"}, "true or false"),
        ("visits", {"delimeter": ";"}, "Did you mean 'delimiter'"),
        ("visits", {"bounds": {"age": [5, 1]}}, "below its high"),
        ("visits", {"bounds": {"age": [0, 99]}}, "different bounds"),
        ("visits", {"bounds": {"agee": [0, 1]}}, "Did you mean 'age'"),
        ("visits", {"unit": "person"}, "no column 'person'"),
        ("visits", {"path": "visits/{day}.csv"}, "unknown field"),
        ("visits", {"path": "visits/{date:%Y-%m}.csv"}, "one day"),
        ("visits", {"path": "visits/all.csv", "partitioned": True}, "no {date}"),
        ("visits", {"path": "visits/{date}/../all.csv", "partitioned": True}, "no {date}"),
        ("visits", {"path": "*.csv"}, "may hold the same records"),
        ("drift", {"epsilom": 1}, "Did you mean 'epsilon'"),
        ("drift", {"epsilon": -1}, "epsilon must be"),
        ("drift", {"seed": 1}, "cannot be seeded"),
        ("drift", {"kernel_x": "imq"}, "kernel_x does not apply to the mmd test"),
        ("drift", {"test": "mdd"}, "Did you mean 'mmd'"),
        ("drift", {"n_permutations": 10}, "never reject"),
        ("drift", {"y": {"dataset": "visit"}}, "Did you mean 'visits'"),
        ("drift", {"y": {**VISITS, "days": [0, -1]}}, "[first, last]"),
        ("drift", {"y": {**VISITS, "columns": []}}, "at least one column"),
        ("drift", {"x": {"dataset": "reference", "days": [-1, 0]}}, "no {date}"),
        ("drift", {"test": "hsic", "x": VISITS}, "are the same"),
        ("drift", {"test": "hsic", "x": {**VISITS, "where": "age > 1"}}, "same dataset, days and where"),
        (
            "drift",
            {"x": {**VISITS, "where": "age > 40", "columns": ["age"]}, "y": {**VISITS, "where": "age < 40"}},
            "cannot be tested",
        ),
    ],
)
def test_a_bad_setting_is_named(project, place, change, message):
    project.nights(1)
    getattr(project, place).update(change)
    done = project.run()
    assert done.returncode == 2 and message in done.stderr, done.stderr
    assert not list(project.folder.glob("reports/*/*.json"))


def test_checks_need_their_own_names_and_room_in_alpha(project):
    project.add_check("drift")
    assert "own name" in project.run().stderr
    project.drift |= {"name": "greedy", "alpha": 0.05}
    assert "shared by all the checks" in project.run().stderr


@pytest.mark.parametrize(
    "flags",
    [
        ["--date", "2026-02-30"],
        ["--date", "0001-01-01"],
        ["--from", "2026-03-01"],
        ["--from", "2026-03-02", "--to", "2026-03-01"],
        ["--date", "today", "--from", "today", "--to", "today"],
        ["--revision", ""],
    ],
)
def test_bad_flags(project, cli, flags):
    assert cli("run", project.file, *flags).returncode == 2


@pytest.mark.parametrize("content", [b"name = ", b"\xff\x00\x80", b"", b"path = 'a'\nx = " + b"[" * 5000])
def test_a_file_that_is_no_job(tmp_path, cli, content):
    (tmp_path / "job.toml").write_bytes(content)
    assert (
        cli("run", tmp_path / "job.toml").returncode == cli("run", tmp_path / "absent.toml").returncode == 2
    )


def test_the_first_slips_say_what_to_type(project, cli):
    assert "`dpstats init`" in cli("run", project.folder / "reference.csv").stderr
    today = cli("run", project.file)
    assert today.returncode == 5 and "pass --date" in today.stderr and "--date" not in project.run().stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(project, encoding):
    project.settings["name"] = "Überwachung"
    file = project.file
    file.write_text(file.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert load_job(file).name == "Überwachung"


def test_paths_take_variables_and_date_formats(project, monkeypatch):
    monkeypatch.setenv("LAKE", "lake")
    project.visits["path"] = "${LAKE}/${DPSTATS_UNSET:-raw}/{date:%Y/%m/%d}"
    project.table("lake/raw/2026/03/01/part.csv")
    assert project.run().returncode == 0


def test_the_manual_s_job_loads_and_every_option_is_a_key(project, pytestconfig):
    manual = (pytestconfig.rootpath / "docs/reference/job-file.md").read_text(encoding="utf-8")
    example = manual.split("```toml")[1].split("```")[0]
    (project.folder / "manual.toml").write_text(example, encoding="utf-8")
    assert len(load_job(project.folder / "manual.toml").checks) == len(tomllib.loads(example)["checks"])
    own = [(name, one) for name, one in TESTS["mmd"].takes().items() if Once in one.under]
    defaults = {name: one.default for name, one in own if one.default is not None}
    project.drift |= defaults
    assert load_job(project.file).checks[0].options.keys() >= {"epsilon", *defaults}


@settings(derandomize=True, deadline=None)
@given(st.text(min_size=1), st.text(min_size=1))
def test_file_names_are_one_segment_and_keep_names_apart(first, second):
    assert set(file_name(first)).isdisjoint("/\\.:\0") and 0 < len(file_name(first)) < 80
    assert (file_name(first) == file_name(second)) == (first == second)


def test_exclusive_filters_share_no_row():
    """Against plain Python on a grid that has a cell in every region of these filters."""
    atoms = {
        f"{name} {relation} {mark}": lambda row, n=name, r=relation, m=mark: holds(row[n], r, m)
        for name in "ab"
        for relation in ("<", ">=", "==")
        for mark in (1, 2)
    }

    def holds(cell, relation, mark):
        return {"<": cell < mark, ">=": cell >= mark, "==": cell == mark}[relation]

    filters = dict(atoms)
    for (left, f), (right, g) in list(itertools.combinations(atoms.items(), 2))[::6]:
        filters[f"{left} and {right}"] = lambda row, f=f, g=g: f(row) and g(row)
        filters[f"{left} or {right}"] = lambda row, f=f, g=g: f(row) or g(row)
    rows = [{"a": a, "b": b} for a, b in itertools.product([0, 1, 1.5, 2, 3, np.nan], repeat=2)]
    proved = 0
    for (first, f), (second, g) in itertools.combinations(filters.items(), 2):
        claim, truth = (
            exclusive(parse_filter(first), parse_filter(second)),
            not any(f(r) and g(r) for r in rows),
        )
        assert claim <= truth and (claim == truth or not {first, second} <= atoms.keys())
        proved += claim
    assert proved > 30


def test_the_default_alpha_holds_for_the_whole_suite(project):
    project.nights(1)
    project.drift["alpha"] = 0.1
    assert project.run().checks[0]["alpha"] == 0.1
    project.drift["alpha"] = 0.05
    project.add_check("second")
    done = project.run()
    assert (done.returncode, done.checks) == (2, []) and "shared by all the checks" in done.stderr
    project.settings["alpha"] = 0.1
    assert [check["alpha"] for check in project.run().checks] == [0.05, 0.05]


@pytest.mark.parametrize(
    "key", ["a." * 20_000 + "a = 1", "[" + '"a" . ' * 40 + "a]", "x = {" + "a." * 20_000 + "a = 1}"], ids=len
)
def test_a_key_of_many_parts_is_refused(tmp_path, cli, key):
    (tmp_path / "job.toml").write_text(key)
    assert "32 dotted parts" in cli("run", tmp_path / "job.toml").stderr
