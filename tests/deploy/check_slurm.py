"""A real one-node SLURM, on loopback, with a configuration and a MUNGE key of its own."""

import getpass
import json
import os
import secrets
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from dpstats_pipeline import DaskEngine
from tests.pipeline.probes import Count, total

CONFIGURATION = """\
ClusterName=check
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
DefMemPerCPU=2000
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def output(*words, **options):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, **options).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def slurm(daemon, free_port, until):
    host = socket.gethostname()
    assert socket.gethostbyname(host).startswith("127."), "SLURM would listen beyond loopback on this host"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # MUNGE insists that everyone can reach its socket.
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        (folder / "munge.key").chmod(0o600)
        (folder / "spool").mkdir()
        settings = {
            "host": host.split(".")[0],
            "user": getpass.getuser(),
            "ports": (free_port(), free_port()),
        }
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **settings))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        munged = ["munged", "--foreground", f"--socket={folder}/munge.socket", *files]
        stack.enter_context(daemon(munged, folder / "munged.log"))
        until((folder / "munge.socket").exists, 10)
        for name in ("slurmctld", "slurmd"):
            stack.enter_context(daemon([name, "-D"], folder / f"{name}.log"))
        until(lambda: output("sinfo", "--noheader", "--format=%T") == "idle", 40)
        yield
        output("scancel", "--partition=all")
        until(lambda: not output("squeue", "--noheader"))


def status(cli, job):
    return json.loads(cli("status", job, "--json").stdout)


def test_submit_runs_and_a_second_submission_replays(cli, job, spent):
    for flags, code in [((), 0), (("--fail-on-reject",), 4)]:
        done = cli(
            "submit", job, "--via=slurm", "--date=2026-03-01", "--wait", "--client-option=--mem=2G", *flags
        )
        assert done.returncode == code, done.stderr
        assert status(cli, job)["state"] == "finished"
        assert "drift" in cli("logs", job).stdout
        assert spent() == 0.1


def test_missing_data_fails_with_its_status(cli, job):
    assert cli("submit", job, "--via=slurm", "--date=2020-01-01", "--wait").returncode == 5
    assert status(cli, job)["state"] == "failed"


def test_cancel_while_queued(cli, job):
    cli("submit", job, "--via=slurm", "--client-option=--hold")
    assert status(cli, job)["state"] == "queued"
    assert "cancelled" in cli("cancel", job).stdout
    assert not Path(os.environ["DPSTATS_LEDGER"]).exists()


def test_cancel_while_running_leaves_no_process(cli, job, until):
    cli("submit", job, "--via=slurm", "--date=2026-03-01")
    until(lambda: status(cli, job)["state"] == "running")

    def processes():
        return [each for each in psutil.process_iter(["cmdline"]) if str(job) in (each.info["cmdline"] or ())]

    until(processes)
    cli("cancel", job)
    until(lambda: status(cli, job)["state"] == "cancelled")
    assert not processes()


def test_refusal_by_sbatch_leaves_no_record(cli, job):
    done = cli("submit", job, "--via=slurm", "--client-option=--partition=absent")
    assert done.returncode == 1 and "invalid partition" in done.stderr
    assert "no submissions" in cli("status", job).stderr


def test_batch_script(deploy, job, executable, spent, tmp_path):
    words = ["sbatch", "--wait", "--parsable", deploy / "slurm" / "audit.sbatch", job, "--date=2026-03-01"]
    number = output(*words, cwd=tmp_path, env={**os.environ, "DPSTATS": str(executable)}, check=True)
    log = tmp_path / f"dpstats-{number}.log"
    assert "drift" in log.read_text()
    assert log.stat().st_mode & 0o077 == 0
    assert spent() == 0.1


def test_dask_workers_as_slurm_jobs(cli, job, spent, tmp_path, until):
    scratch, logs = tmp_path / "scratch", tmp_path / "logs"
    scratch.mkdir()
    queue = {"kind": "slurm", "interface": "lo", "cores": 1, "memory": "2GiB", "jobs": 2, "wait": 90}
    engine = "--scratch", scratch, "--jobqueue", json.dumps({**queue, "log_directory": str(logs)})
    done = cli("submit", job, "--via=slurm", "--date=2026-03-01", "--fail-on-reject", "--wait", *engine)
    assert done.returncode == 4, done.stderr
    assert spent() == 0.1
    assert any("tls://127.0.0.1" in log.read_text() for log in logs.iterdir())
    until(lambda: not output("squeue", "--noheader"))
    assert not list(scratch.iterdir())


def test_a_stage_that_outlasts_its_two_core_jobs(tmp_path, until):
    """The workers retire after 54 s, give or take 3, and two of them need 70 s for these tasks."""
    queue = {"kind": "slurm", "interface": "lo", "cores": 2, "memory": "2GiB", "walltime": "00:01:00"}
    queue |= {"wait": 120, "log_directory": str(tmp_path / "logs"), "local_directory": str(tmp_path)}
    with DaskEngine(jobqueue=queue, scratch=tmp_path) as engine:
        sums = total(engine, Count(280, seconds=0.5))
    assert sums.pop("sum") == 280 * 279 // 2
    assert sum(sums.values()) == 280
    assert len(sums) > 2  # Each key is a worker's process.
    until(lambda: not output("squeue", "--noheader"))
