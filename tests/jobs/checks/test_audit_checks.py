import json
import operator
import sys
from dataclasses import replace

import numpy as np
import pytest

import dpstats
import dpstats_jobs
from dpstats._audit.named_function import NamedFunction
from dpstats_jobs._jobfile.load import load_job

MECHANISM = """
import numpy as np
from audited_scale import SCALE

def count(data, runs):
    return np.round(sum(data) + np.random.default_rng().laplace(0, SCALE, runs))
"""


@pytest.fixture
def audited(project):
    """A job without datasets, whose function takes its scale from a second module."""
    (project.folder / "audited.py").write_text(MECHANISM)
    project.deploy = lambda scale: (project.folder / "audited_scale.py").write_text(f"SCALE = {scale:.1f}")
    project.deploy(1)
    project.check = {"name": "counts", "test": "mechanism", "function": "audited:count", "data": [1]}
    project.check |= {"claimed_epsilon": 1, "runs": 10_000, "batched": True}
    project.settings |= {"checks": [project.check], "audits": {"false_alarms_per_year": 1e-5}}
    del project.settings["datasets"]
    return project


def test_a_planted_bug_raises_the_only_alarm_on_workers_that_outlive_it(audited, hook):
    from distributed import LocalCluster

    audited.settings["notify"] = {"webhook": hook.url}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        audited.settings["engine"] = {"address": cluster.scheduler_address, "scratch": str(audited.folder)}
        verdicts = []
        for night in (1, 2, 3):
            audited.deploy(0.3 if night == 2 else 1)
            done = audited.run(night, None, "--fail-on-reject")
            verdicts.append((done.returncode, done.checks[0]["audit"]["verdict"]))
    assert verdicts == [(0, "consistent"), (4, "violated"), (0, "consistent")]
    assert [(body["event"], body["date"]) for body in hook.bodies] == [("reject", "2026-03-02")]
    assert done.checks[0]["alpha"] == pytest.approx(1e-5 / 365, rel=0.01) and not done.checks[0]["charged"]
    page = (audited.folder / "reports/nightly/report.html").read_text()
    bars = [
        page.split(f'<path class="{kind}" d="')[1].split('"')[0].count("z") for kind in ("kept", "violated")
    ]
    assert bars == [2, 1] and "The claim of ε = 1 is violated" in page


def test_only_a_new_decision_imports_the_function(audited):
    assert audited.run().returncode == 0
    (audited.folder / "audited.py").write_text("raise ZeroDivisionError('imported')")
    for command in ("plan", "doctor", "ledger", "report"):
        done = audited.cli(command, audited.file)
        assert done.returncode == 0, done.stderr
    audited.settings["audits"]["false_alarms_per_year"] = 0.1
    assert audited.run().checks[0]["replayed"]
    done = audited.run(2)
    assert done.returncode == 2 and "Cannot import audited:count (ZeroDivisionError: imported)" in done.stderr


def test_an_inconclusive_audit_shows_everywhere(audited):
    audited.check |= {"claimed_epsilon": 20, "runs": 1000}
    junit = audited.folder / "junit.xml"
    assert audited.run(1, None, "--junit", junit).returncode == 0
    assert 'skipped="1"' in junit.read_text()
    assert "badge inconclusive" in (audited.folder / "reports/nightly/report.html").read_text()
    assert audited.run(1, None, "--fail-on-inconclusive").returncode == 6
    assert dpstats_jobs.run(audited.file, audited.day(1)).checks[0].verdict == "inconclusive"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": {"dataset": "visits"}}, "data cannot be a private dataset"),
        ({"function": "audited.py:count"}, "module:name"),
        ({"alpha": 0.1}, "false_alarms_per_year"),
        ({"claimed_epsilon": -1}, "claimed_epsilon"),
        ({"epsilon": 1}, "claimed_epsilon"),
    ],
)
def test_a_bad_mechanism_check_is_refused(audited, change, cause):
    audited.check |= change
    done = audited.cli("plan", audited.file)
    assert done.returncode == 2 and cause in done.stderr


@pytest.fixture
def trained(project):
    """On night 2 the scores give the coins away."""
    random = np.random.default_rng(0)
    for night, leak, spelled in ((1, 0, int), (2, 6, bool)):
        coins = random.random(400) < 0.5
        scores = leak * coins + random.normal(size=400)
        project.table(
            f"canaries/{project.day(night)}.csv", rows=400, gain=scores, member=coins.astype(spelled)
        )
    project.settings["datasets"]["canaries"] = {"path": "canaries/{date}.csv", "public": True}
    project.check = {"name": "model", "test": "membership", "data": "canaries", "score": "gain"}
    project.check["claimed_epsilon"] = 1
    project.settings["checks"] = [project.check]
    return project


def test_a_job_audits_each_nights_training_run(trained):
    done = trained.run(1, 3)
    assert [check["audit"]["verdict"] for check in done.checks] == ["consistent", "violated"], done.stderr
    assert [night["status"] for night in json.loads(done.stdout)["nights"]][-1] == "missing"
    assert done.checks[1]["result"]["auc"] > 0.99 and trained.spent == 0


def test_a_membership_check_refuses_private_data(trained):
    trained.check["data"] = "visits"
    done = trained.run()
    assert done.returncode == 2 and "cannot read the private dataset 'visits'" in done.stderr


@pytest.mark.parametrize(
    "module",
    [
        "def get():\n    import audited_value\n    return audited_value.VALUE",
        "import pathlib\nTEXT = pathlib.Path(__file__).with_name('audited_value.py').read_text()\n"
        "def get():\n    return int(TEXT[8:])",
    ],
    ids=["imported when called", "read from a file"],
)
def test_each_run_sees_the_files_as_they_stand(tmp_path, module):
    (tmp_path / "audited.py").write_text(module)
    for value in (1, 20):
        (tmp_path / "audited_value.py").write_text(f"VALUE = {value}")
        assert NamedFunction("audited:get", tmp_path).for_one_audit().apply(operator.call) == value


def test_a_worker_with_other_code_is_refused(tmp_path):
    (tmp_path / "audited.py").write_text("get = int")
    on_driver = NamedFunction("audited:get", tmp_path).for_one_audit()
    (tmp_path / "audited.py").write_text("get = float")
    with pytest.raises(dpstats.RunError, match="not the driver's"):
        replace(on_driver, audit="on a worker").apply(operator.call)


@pytest.mark.parametrize(
    ("body", "cause"), [("while True: pass", "no answer in 1 s"), ("import os; os._exit(7)", "status 7")]
)
def test_a_function_that_hangs_or_crashes_fails_only_its_run(audited, body, cause):
    (audited.folder / "audited.py").write_text(f"def count(data, runs):\n    {body}")
    audited.check["timeout"] = 1
    done = audited.run()
    assert done.returncode == 1 and cause in done.stderr and "audited" not in sys.modules


def test_a_small_bug_adds_up_over_nights(audited):
    """It takes about eight nights. Forty leave eight standard deviations to spare."""
    audited.deploy(0.9)
    (first,) = audited.run(1).checks
    nights = (audited.run(night).checks[0] for night in range(2, 41))
    alarm = next(check for check in nights if check["reject"])
    assert first["audit"]["evidence"] < 1 <= alarm["audit"]["evidence"] and "adds up" in alarm["summary"]
    assert '<path class="evidence" d="M' in (audited.folder / "reports/nightly/report.html").read_text()


def test_nights_add_up_in_the_order_in_which_they_were_run(audited, monkeypatch):
    """Here every third night in a row is an alarm."""
    monkeypatch.setattr("dpstats._audit.evidence.added_up", lambda before, _: [*before, 0])
    monkeypatch.setattr("dpstats._audit.evidence.strength", lambda sums: 100.0 * (len(sums) == 3))
    audited.check["runs"] = 1000
    alarms = [audited.run(night).checks[0]["reject"] for night in (1, 2, 5, 4, 3)]
    assert alarms == [False, False, True, False, False]
    job = load_job(audited.file)
    assert job.lock_name(audited.day(1)) == job.lock_name(audited.day(2))


def test_a_public_table_of_people_is_audited(audited, monkeypatch):
    monkeypatch.chdir(audited.folder)
    (audited.folder / "audited.py").write_text(MECHANISM.replace("sum(data)", "len(data)"))
    (audited.folder / "made.csv").write_text("user,ward\n1,a\n2,b\n3,a\n")
    audited.settings["datasets"] = {"made": {"path": "made.csv", "public": True, "unit": "user"}}
    audited.check |= {"data": "made", "runs": 2000}
    done = audited.run()
    assert done.checks[0]["reject"] and "adds one user with 200 rows" in done.checks[0]["summary"], (
        done.stderr
    )
    flags = "--function audited:count --data made.csv --unit user --claimed-mu 1 --batched --runs 2000"
    done = audited.cli("audit", *flags.split(), "--engine", "threads")
    assert "violated" in done.stdout and "200 rows" in done.stdout, done.stderr
    done = audited.cli("audit", *flags.replace("--unit user", "").split())
    assert done.returncode == 2 and "add --unit" in done.stderr


def test_options_that_do_not_suit_the_table_cost_the_other_checks_nothing(project):
    project.nights(1)
    project.settings["datasets"]["made"] = {"path": "reference.csv", "public": True, "unit": "ward"}
    check = {"name": "counts", "test": "mechanism", "function": "builtins:len", "data": "made"}
    project.settings["checks"].append(check | {"claimed_epsilon": 1, "bounds": [0, 1]})
    done = project.run()
    assert (done.returncode, project.spent) == (2, 0) and "Drop neighbours and bounds" in done.stderr


def test_a_seeded_functions_one_night_is_not_counted_again(audited, monkeypatch):
    monkeypatch.setattr("dpstats._audit.evidence.strength", lambda sums: 100.0)
    seeded = MECHANISM.replace("np.random.default_rng()", "RANDOM") + "RANDOM = np.random.default_rng(0)"
    checks = []
    for night, text in enumerate((seeded, MECHANISM), 1):
        (audited.folder / "audited.py").write_text(text)
        checks += audited.run(night).checks
    assert [check["reject"] for check in checks] == [False, True]
    assert "the same every night" in checks[0]["summary"] and "added_up" not in checks[0]["result"]
