"""Local runs are real. Here the other clients are scripts, and tests/deploy runs the real ones."""

import json
import os
import shlex
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import kubernetes_validate
import numpy as np
import psutil
import pytest

from dpstats_jobs._submit.masking import mask
from dpstats_jobs._submit.systems import SYSTEMS, Request

JOB = """\
name = "night's $(work); <b>"
ledger = "ledger.db"
engine = { kind = "threads" }
datasets.visits = { path = "{date}.npy", budget = { epsilon = 1 } }
datasets.reference = { path = "2026-03-01.npy", budget = { epsilon = 1 } }

[[checks]]
name = "drift"
test = "mmd"
x = { dataset = "reference" }
y = { dataset = "visits" }
epsilon = 0.5
n_permutations = 99
"""
AWKWARD = 'it\'s "a" $(revision) `x` $HOME; %j'

CLIENT = """\
#!{python} -S
import json, pathlib, sys
me = pathlib.Path(sys.argv[0])
with open(me.parent / "calls", "a") as calls:
    print(json.dumps([[me.name, *sys.argv[1:]], sys.stdin.read()]), file=calls)
for word, (status, text) in json.loads(me.with_suffix(".json").read_text()).items():
    if word in ("*", *sys.argv):
        print(text, file=sys.stderr if status else sys.stdout)
        sys.exit(status)
"""


@pytest.fixture
def job(tmp_path):
    folder = tmp_path / "it's 100% $HOME"
    folder.mkdir()
    for day in (1, 2):
        np.save(folder / f"2026-03-0{day}.npy", np.random.default_rng(day).normal(size=50))
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


class Clients:
    """The only programs on the PATH. Each answers by the first of its words that it is called with."""

    def __init__(self, folder):
        self.folder = folder

    def answer(self, name, answers):
        (self.folder / name).write_text(CLIENT.format(python=sys.executable))
        (self.folder / name).chmod(0o755)
        (self.folder / f"{name}.json").write_text(json.dumps(answers))

    @property
    def calls(self):
        return [json.loads(line) for line in (self.folder / "calls").read_text().splitlines()]


@pytest.fixture(autouse=True)
def clients(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    for name in ("SPARK_HOME", "DPSTATS_SUBMISSIONS"):
        monkeypatch.delenv(name, raising=False)
    return Clients(tmp_path / "bin")


@pytest.fixture
def status(cli, job):
    def read(*words):
        done = cli("status", job, *words, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return read


@pytest.fixture
def instead(monkeypatch):
    """Submit some Python in place of `dpstats run`. It gets the run's words as its arguments."""
    return lambda code: monkeypatch.setattr(
        Request, "command", lambda self: [sys.executable, "-S", "-c", code, *self.run_words()]
    )


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_local_run_charges_the_ledger(cli, job, status):
    done = cli("submit", job, "--via", "local", "--date", "2026-03-02", "--revision", AWKWARD, "--wait")
    assert done.returncode == 0, done.stderr
    assert (status()["state"], status()["exit_status"]) == ("finished", 0)
    assert "drift" in cli("logs", job).stdout
    again = json.loads(cli("run", job, "--date", "2026-03-02", "--revision", AWKWARD, "--json").stdout)
    assert again["checks"][0]["replayed"] is True
    assert "already ended" in cli("cancel", job).stderr
    assert status()["state"] == "finished"


@pytest.mark.parametrize(
    ("code", "state"), [(1, "failed"), (3, "failed"), (4, "finished"), (5, "failed"), (6, "finished")]
)
def test_exit_status_comes_back(cli, job, status, instead, code, state):
    instead(f"raise SystemExit({code})")
    assert cli("submit", job, "--via=local", "--wait").returncode == code
    assert (status()["state"], status()["exit_status"]) == (state, code)


def test_a_run_whose_arguments_show_late_is_not_lost(cli, job, instead, monkeypatch):
    instead("import time; time.sleep(0.3); raise SystemExit(4)")
    real, late = psutil.Process.cmdline, iter([[]] * 3)
    monkeypatch.setattr(psutil.Process, "cmdline", lambda self: next(late, real(self)))
    assert cli("submit", job, "--via=local", "--wait").returncode == 4


def test_cancel_lets_the_run_clean_up(cli, job, status, instead):
    instead(
        "import signal, time\n"
        "signal.signal(signal.SIGTERM, signal.default_int_handler)\n"
        "try: print('started'); time.sleep(60)\n"
        "finally: time.sleep(0.3); print('cleaned up')"
    )
    assert cli("submit", job, "--via=local").returncode == 0
    assert status()["state"] == "running"
    until(lambda: "started" in cli("logs", job).stdout)
    assert json.loads(cli("cancel", job, "--json").stdout)["state"] == "cancelled"
    assert "cleaned up" in cli("logs", job).stdout


def test_killed_run_is_lost_and_its_reused_number_is_left_alone(cli, job, status, instead):
    instead("import time; time.sleep(60)")
    cli("submit", job, "--via=local")
    os.killpg(int(status()["handle"]["pid"]), 9)
    until(lambda: status()["state"] == "lost")

    record = next(job.parent.rglob("submission.json"))
    with psutil.Popen(
        [sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE, start_new_session=True
    ) as other:
        fields = json.loads(record.read_text())
        fields["handle"]["pid"] = str(other.pid)
        record.write_text(json.dumps(fields))
        assert "lost" in cli("cancel", job).stdout
        other.communicate(b"\n")
        assert other.returncode == 0


def test_runs_are_found_by_name_and_the_latest_is_the_default(
    cli, job, status, instead, monkeypatch, tmp_path
):
    monkeypatch.setenv("DPSTATS_SUBMISSIONS", str(tmp_path / "records"))
    instead("import sys; print(sys.argv[-1])")
    names = [
        json.loads(cli("submit", job, "--via=local", f"--revision={number}", "--wait", "--json").stdout)[
            "run"
        ]
        for number in range(4)
    ]
    assert [entry["run"] for entry in status("--all")["submissions"]] == names
    assert (cli("logs", job).stdout, cli("logs", job, names[1]).stdout) == (
        "--revision=3\n",
        "--revision=1\n",
    )
    assert all(folder.stat().st_mode & 0o077 == 0 for folder in (tmp_path / "records").glob("*/*/*"))
    assert not list(job.parent.rglob("submission.json"))
    for name in ("absent", f"../job.toml/{names[0]}"):
        assert "has no submission" in cli("logs", job, name).stderr


@pytest.mark.parametrize(
    ("text", "message"), [('{"version": 2}', "newer"), ("{", "damaged"), ("[]", "damaged")]
)
def test_unreadable_record(cli, job, instead, text, message):
    instead("pass")
    cli("submit", job, "--via=local", "--wait")
    next(job.parent.rglob("submission.json")).write_text(text)
    done = cli("status", job)
    assert done.returncode == 2 and message in done.stderr


def test_dates_are_fixed_when_the_run_is_submitted(cli, job):
    def flags(*words):
        return shlex.split(cli("submit", job, "--via=local", "--dry-run", *words).stdout)[6:]

    before = datetime.now(UTC).date()
    found = [flags(), flags("--date=yesterday", "--fail-on-reject"), flags("--from=2026-01-01", "--to=today")]
    if datetime.now(UTC).date() != before:
        pytest.skip("midnight passed")
    assert found == [
        [f"--date={before}"],
        [f"--date={before - timedelta(1)}", "--fail-on-reject"],
        ["--from=2026-01-01", f"--to={before}"],
    ]


def test_engine_flags_are_passed_on(cli, job):
    flags = ["--engine=dask", "--workers=3", "--scratch=a b", '--storage-options={"anon": true}']
    assert shlex.split(cli("submit", job, "--via=local", "--dry-run", *flags).stdout)[7:] == flags


@pytest.mark.parametrize("via", SYSTEMS)
def test_dry_run_needs_no_client_changes_nothing_and_shows_no_secret(cli, job, monkeypatch, via):
    monkeypatch.setenv("LEDGER", "postgresql://audit:marker-one@127.0.0.1:1/ledger")
    monkeypatch.setenv("ALERT", "http://127.0.0.1:1/marker-two")
    monkeypatch.setenv("STORE_TOKEN", "marker-three")
    job.write_text(JOB.replace('"ledger.db"', '"${LEDGER}"\nnotify.webhook = "${ALERT}"'))
    before = set(job.parent.rglob("*"))
    options = ["--client-option=--comment=marker-three"] * (via in ("slurm", "spark"))
    done = cli("submit", job, "--via", via, "--dry-run", "--date=2026-03-02", *options)
    assert done.returncode == 0, done.stderr
    assert "--date=2026-03-02" in done.stdout and "marker" not in done.stdout + done.stderr
    assert set(job.parent.rglob("*")) == before


def test_secrets_reach_the_run_but_no_record_or_output(cli, job, instead, monkeypatch):
    monkeypatch.setenv("STORE_TOKEN", "marker-one")
    instead("import os; print('token:', os.environ['STORE_TOKEN'])")
    outputs = [cli("submit", job, "--via=local", "--wait"), cli("logs", job), cli("status", job, "--json")]
    assert outputs[1].stdout == "token: ***\n"
    assert not any("marker" in done.stdout + done.stderr for done in outputs)
    assert "marker" not in next(job.parent.rglob("submission.json")).read_text()


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("at postgresql://me:p@ss@db:5432/x now", "at postgresql://me:***@db:5432/x now"),
        ("postgresql://db/x?password=abc&y=1", "postgresql://db/x?password=***&y=1"),
        ("tcp://scheduler:8786 for me@example.org", "tcp://scheduler:8786 for me@example.org"),
    ],
)
def test_mask(text, masked):
    assert mask(text) == masked


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--via=slurm"], "`sbatch` is not on the PATH"),
        (["--via=kubernetes"], "`kubectl` is not on the PATH"),
        (["--via=local", "--image=x"], "is for --via kubernetes"),
        (["--via=local", "--client-option=x"], "is for --via slurm or spark"),
        (["--via=local", "--date=soon"], "not a date"),
        (["--via=local", "--from=today"], "--to"),
        (["--via=spark", "--master=sc://127.0.0.1:1"], "Spark Connect"),
        (["--via=spark", "--engine=dask"], "Leave out --engine"),
        (["--via=local", "--engine=threads", "--scheduler=tcp://127.0.0.1:1"], "dask"),
        (["--via=slurm", '--storage-options={"secret": "x"}'], "holds a secret"),
        (["--via=local", "--master=sc://127.0.0.1:1/;token=x"], "holds a secret"),
    ],
)
def test_bad_request_leaves_no_record(cli, job, words, message):
    done = cli("submit", job, *words)
    assert done.returncode == 2 and message in done.stderr
    assert "no submissions" in cli("status", job).stderr


@pytest.mark.parametrize(
    ("old", "new"), [("epsilon = 0.5", "epsilom = 0.5"), ("ledger.db", "${UNSET_LEDGER}")]
)
def test_bad_job_is_refused_before_it_queues(cli, job, clients, old, new):
    clients.answer("sbatch", {"*": (0, "7")})
    job.write_text(JOB.replace(old, new))
    assert cli("submit", job, "--via=slurm").returncode == 2
    assert not (clients.folder / "calls").exists()


def test_slurm_script_passes_every_word_intact(cli, job, clients, status, instead):
    instead("import json, sys; print(json.dumps(sys.argv[1:])); sys.exit(3)")
    clients.answer("sbatch", {"*": (0, "a site's notice\n77;west")})
    cli("submit", job, "--via=slurm", "--date=2026-03-02", "--revision", AWKWARD, "--client-option=--mem=1G")
    words, script = clients.calls[0]
    assert "--mem=1G" in words and any(word.startswith("--output=") and "100%% " in word for word in words)
    done = subprocess.run(["/bin/sh"], input=script, capture_output=True, text=True)
    assert json.loads(done.stdout) == ["run", str(job), "--date=2026-03-02", f"--revision={AWKWARD}"]

    clients.answer("squeue", {"*": (1, "slurm_load_jobs error: Invalid job id specified")})
    assert (status()["state"], status()["exit_status"]) == ("failed", 3)
    assert {"--jobs=77", "--clusters=west"} <= set(clients.calls[-1][0])


def test_slurm_states(cli, job, clients, status):
    clients.answer("sbatch", {"*": (0, "77")})
    cli("submit", job, "--via=slurm")
    for listing, state in [
        ("PENDING|Priority", "queued"),
        ("COMPLETING|None", "running"),
        ("TIMEOUT|TimeLimit", "failed"),
        ("CANCELLED|None", "cancelled"),
        ("", "lost"),
    ]:
        clients.answer("squeue", {"*": (0, listing)})
        assert status()["state"] == state
    clients.answer("squeue", {"*": (1, "Unable to contact slurm controller")})
    assert cli("status", job).returncode == 1
    assert status("--all")["submissions"][0]["state"] == "unknown"


def test_spark_submit_gets_the_run(cli, job, clients):
    clients.answer("spark-submit", {"*": (5, "")})
    flags = "--master=local[3]", "--date=2026-03-02", "--client-option=--driver-memory=2g", "--wait"
    assert cli("submit", job, "--via=spark", *flags).returncode == 5
    words = clients.calls[0][0]
    assert {"--driver-memory=2g", "--master=local[3]", "--deploy-mode=client"} <= set(words[:-6])
    assert os.path.isfile(words[-6])
    assert words[-5:] == ["run", str(job), "--date=2026-03-02", "--engine=spark", "--master=local[3]"]


def test_kubernetes_job_fits_the_schema_and_keeps_its_ledger(cli, job):
    flags = "--revision=$(HOME)", "--image=example:1", "--volume-claim=audits", "--dry-run"
    manifest = json.loads(cli("submit", job, "--via=kubernetes", *flags).stdout)
    kubernetes_validate.validate(manifest, "1.34", strict=True)
    template = manifest["spec"]["template"]
    (container,) = template["spec"]["containers"]
    assert list(template["metadata"]["annotations"].values()) == [JOB]
    assert (container["image"], container["command"][-1]) == ("example:1", "--revision=$$(HOME)")
    folder = os.path.dirname(container["command"][2])
    mount = next(mount["name"] for mount in container["volumeMounts"] if mount["mountPath"] == folder)
    assert {"name": mount, "persistentVolumeClaim": {"claimName": "audits"}} in template["spec"]["volumes"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ledger.db", "/tmp/ledger.db", "lost with the pod"),
        ("ledger.db", "../ledger.db", "lost with the pod"),
        ("ledger.db", "postgresql://me:marker@127.0.0.1:1/x", "Secret"),
        ("ledger.db", "postgresql://me:${P:-marker}@127.0.0.1:1/x", "Secret"),
        ('"ledger.db"', '"l.db"\nnotify.webhook = "http://127.0.0.1:1/marker"', "Secret"),
        ('"{date}.npy"', '"{date}.npy", storage_options = { secret = "marker" }', "Secret"),
        ('"{date}.npy"', """"{date}.npy", storage_options = '{"secret": "marker"}'""", "Secret"),
    ],
)
def test_kubernetes_refuses_a_job_file_that_is_unsafe_in_a_pod(cli, job, old, new, message):
    job.write_text(JOB.replace(old, new))
    done = cli("submit", job, "--via=kubernetes", "--dry-run")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "marker" not in done.stderr


def test_kubernetes_takes_a_job_file_as_windows_saves_it(cli, job):
    job.write_text(JOB, encoding="utf-16")
    pod = json.loads(cli("submit", job, "--via=kubernetes", "--dry-run").stdout)["spec"]["template"]
    assert pod["metadata"]["annotations"]["dpstats/job-file"].splitlines() == JOB.splitlines()


def test_kubernetes_states_and_logs(cli, job, clients, status):
    created = json.dumps({"metadata": {"name": "the-job", "namespace": "audits"}})
    clients.answer("kubectl", {"current-context": (0, "first"), "create": (0, created)})
    assert "separate budgets" in cli("submit", job, "--via=kubernetes").stderr

    def pod(phase, state, minute=1):
        metadata = {"name": f"pod-{minute}", "creationTimestamp": f"2026-03-02T02:0{minute}:00Z"}
        return {"metadata": metadata, "status": {"phase": phase, "containerStatuses": [{"state": state}]}}

    def exited(code, minute=1):
        return pod("Failed", {"terminated": {"exitCode": code}}, minute)

    for condition, pods, expected in [
        (None, [pod("Pending", {"waiting": {"reason": "ErrImagePull"}})], ("queued", None, "ErrImagePull")),
        (None, [exited(1)], ("running", None, "")),
        ("Complete", [], ("finished", 0, "")),
        ("Failed", [], ("failed", None, "Deadline")),
        ("Failed", [exited(3, 2), exited(1)], ("failed", 3, "the budget is exhausted")),
    ]:
        conditions = [{"type": condition, "status": "True", "reason": "Deadline"}] if condition else []
        answers = {"job": {"status": {"conditions": conditions}}, "pods": {"items": pods}, "logs": "a line"}
        clients.answer("kubectl", {word: (0, json.dumps(answer)) for word, answer in answers.items()})
        found = status()
        assert (found["state"], found["exit_status"], found["detail"]) == expected
    assert "a line" in cli("logs", job).stdout
    assert {"--context=first", "--namespace=audits", "pod-2"} <= set(clients.calls[-1][0])
