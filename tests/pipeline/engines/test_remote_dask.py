"""TLS against a real scheduler, and job queues whose stand-in commands run each job on this machine."""

import gc
import os
import sys
from importlib.util import find_spec

import dask
import psutil
import pytest
from distributed import LocalCluster, Security

from dpstats import OptionError, RunError
from dpstats_pipeline import DaskEngine, SparkEngine, _extras
from dpstats_pipeline._engines import dask_cluster as _dask_cluster
from dpstats_pipeline._storage import resolve
from tests.pipeline.probes import Count, alive, listening_hosts, started, total, until

LOOPBACK = next(name for name, found in psutil.net_if_addrs().items() if found[0].address == "127.0.0.1")
QUEUE = {"kind": "slurm", "interface": LOOPBACK, "cores": 1, "memory": "1GiB"}

SUBMIT = f"""#!{sys.executable}
import pathlib, subprocess, sys
here, script = pathlib.Path(__file__).parent, pathlib.Path(sys.argv[-1]).read_text()
(here / "job.sh").write_text(script)
log = open(here / "job.log", "w")
print(subprocess.Popen(["bash", here / "job.sh"], stdout=log, stderr=log, start_new_session=True).pid)
"""
CANCEL = f"""#!{sys.executable}
import os, signal, sys
os.killpg(int(sys.argv[-1]), signal.SIGKILL)
"""


def tls_files(folder):
    security = Security.temporary()
    folder.mkdir()
    (folder / "cert.pem").write_text(security.tls_client_cert)
    (folder / "key.pem").write_text(security.tls_client_key)
    return {"tls_ca": folder / "cert.pem", "tls_cert": folder / "cert.pem", "tls_key": folder / "key.pem"}


def test_tls(tmp_path, scratch, monkeypatch):
    ours, theirs = tls_files(tmp_path / "ours"), tls_files(tmp_path / "theirs")
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tls://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        security=_dask_cluster.TLS(*ours.values()).security(),
        local_directory=tmp_path,
    ) as cluster:
        address = cluster.scheduler_address
        with DaskEngine(address.removeprefix("tls://"), scratch=scratch, **ours) as engine:
            assert total(engine, Count(9))["sum"] == 36
        monkeypatch.setattr(_dask_cluster, "_CONNECT_SECONDS", 1)
        for files in (theirs, theirs | {"tls_ca": ours["tls_ca"]}):
            with pytest.raises(RunError, match="certificates"):
                total(DaskEngine(address, scratch=scratch, **files), Count(9))
        with pytest.raises(OptionError, match="needs tls_ca"):
            total(DaskEngine(address, scratch=scratch), Count(9))
        with pytest.raises(OptionError, match="not encrypted"):
            total(DaskEngine(address.replace("tls", "tcp"), scratch=scratch, **ours), Count(9))
    for fault in ({"tls_ca": None}, {"tls_key": tmp_path / "absent"}, {"tls_key": theirs["tls_key"]}):
        with pytest.raises(OptionError, match="tls_"):
            DaskEngine(address, **ours | fault)


@pytest.fixture
def commands(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    for name, text in {"sbatch": SUBMIT, "qsub": SUBMIT, "scancel": CANCEL, "qdel": CANCEL}.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(folder)
    gc.disable()  # Closing the cluster must not depend on its jobs being collected.
    yield folder
    gc.enable()


@pytest.mark.parametrize(("kind", "directive"), [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short")])
def test_a_job_queue(commands, scratch, tmp_path, kind, directive):
    table = QUEUE | {"kind": kind, "queue": "short", "local_directory": str(tmp_path), "wait": 120}
    with DaskEngine(jobqueue=table, scratch=scratch) as engine:
        sums = total(engine, Count(9))
        assert sums.pop("sum") == 36
        workers = [psutil.Process(pid) for _, pid in sums]
        assert engine._client.scheduler.address.startswith("tls://127.0.0.1:")
        assert listening_hosts([psutil.Process(), *workers]) <= {"127.0.0.1", "::1"}
        (keys,) = scratch.iterdir()
        assert keys.stat().st_mode & 0o777 == 0o700
        script = (commands / "job.sh").read_text()
        assert all(part in script for part in (directive, f"--tls-key {keys}/", "--lifetime 3240s"))
        assert len(list(commands.iterdir())) == 6  # No key is in the working folder.
    until(lambda: not alive(workers), seconds=20)


def test_a_job_of_two_workers_is_replaced_when_they_retire(commands, scratch, tmp_path):
    """The second submission is refused, as by a queue that is briefly down."""
    count = f"n=$(ls {tmp_path} | grep -c submission); touch {tmp_path}/submission$n"
    (commands / "sbatch").write_text(f'#!/bin/sh\n{count}\n[ $n != 1 ] && exec {commands}/qsub "$@"\n')
    table = QUEUE | {"cores": 2, "memory": "2GiB", "local_directory": str(tmp_path), "wait": 120}
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}),
        DaskEngine(jobqueue=table, scratch=scratch) as engine,
    ):
        client = engine._client
        client.wait_for_workers(2, timeout=120)
        first = set(client.run(os.getpid).values())
        client.retire_workers(list(client.nthreads()), close_workers=True)
        sums = total(engine, Count(9))
        assert sums.pop("sum") == 36
        assert not first & {pid for _, pid in sums}
        assert len(list(tmp_path.glob("submission*"))) == 3


def test_an_engine_left_open_at_exit_cancels_its_job(commands, scratch):
    (commands / "sbatch").write_text("#!/bin/sh\necho 12\n")
    (commands / "scancel").write_text(f"#!/bin/sh\necho $1 > {commands}/cancelled\n")
    script = "from dpstats_pipeline import DaskEngine\n"
    script += f"engine = DaskEngine(jobqueue={QUEUE}, scratch='{scratch}'); engine._client"
    with started([sys.executable, "-c", script]) as process:
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert (commands / "cancelled").read_text() == "12\n"


def test_a_queue_that_refuses_the_job(commands, scratch):
    (commands / "sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
    with (
        DaskEngine(jobqueue=QUEUE, scratch=scratch) as engine,
        pytest.raises(RunError, match="invalid partition"),
    ):
        total(engine, Count(9))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interface": None}, "needs interface"),
        ({"kind": "slurn"}, "slurm"),
        ({"core": 2}, "cores"),
        ({"memory": "lots"}, "amount of memory"),
        ({"walltime": "1h"}, "walltime"),
        ({"job_script_prologue": "module load python"}, "list of lines"),
    ],
)
def test_bad_queues(scratch, change, message):
    with pytest.raises(OptionError, match=message):
        DaskEngine(jobqueue=QUEUE | change, scratch=scratch)


def test_a_queue_needs_shared_scratch():
    with pytest.raises(OptionError, match="needs scratch"):
        DaskEngine(jobqueue=QUEUE)


def test_a_missing_extra_gives_its_install_command(monkeypatch, commands, scratch):
    absent = ("pyspark", "s3fs", "dask_jobqueue")
    monkeypatch.setattr(_extras, "find_spec", lambda name: None if name in absent else find_spec(name))
    for extra, use in {
        "spark": SparkEngine,
        "s3": lambda: resolve("s3://bucket/x.zarr"),
        "jobqueue": lambda: total(DaskEngine(jobqueue=QUEUE, scratch=scratch), Count(1)),
    }.items():
        with pytest.raises(OptionError, match=rf'pip install "\.\[{extra}\]"'):
            use()
