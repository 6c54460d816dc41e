"""The Dockerfile and the Compose file, as far as they can be checked without a Docker engine."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest


@pytest.fixture
def compose(deploy):
    """The file as Compose itself resolves it."""
    words = [
        "docker-compose",
        "--file",
        deploy / "compose.yaml",
        "--profile=audit",
        "config",
        "--format=json",
    ]
    return lambda **variables: subprocess.run(
        words, env={"PATH": os.environ["PATH"], **variables}, capture_output=True, text=True
    )


def test_compose_accepts_the_file_only_with_a_password(compose):
    done = compose(PGPASSWORD="example")
    assert (done.returncode, done.stderr) == (0, "")
    assert set(json.loads(done.stdout)["services"]) == {"scheduler", "worker", "ledger", "audit"}
    assert "set PGPASSWORD" in compose().stderr


def test_the_services_commands_work_as_plain_processes(
    compose, job, spent, daemon, free_port, tmp_path, until
):
    services = json.loads(compose(PGPASSWORD="example").stdout)["services"]
    port = free_port()

    def command(service):
        places = {"scheduler:": "127.0.0.1:", "8786": str(port), "/audit/job.toml": str(job)}
        words = services[service]["command"]
        for old, new in places.items():
            words = [word.replace(old, new) for word in words]
        return [sys.executable, "-m", words[0].replace("dpstats", "dpstats_jobs"), *words[1:]]

    variables = {"DPSTATS_SCHEDULER": f"tcp://127.0.0.1:{port}", "DPSTATS_SCRATCH": str(tmp_path)}
    with ExitStack() as stack:
        for service in ("scheduler", "worker"):
            stack.enter_context(daemon([*command(service), "--host=127.0.0.1"], tmp_path / f"{service}.log"))
        until(lambda: "Registered to" in (tmp_path / "worker.log").read_text())
        subprocess.run(command("audit"), env={**os.environ, **variables}, check=True, timeout=180)
    assert "Receive client connection" in (tmp_path / "scheduler.log").read_text()
    assert spent() == 0.1


def test_docker_s_parser_accepts_the_dockerfile(deploy):
    import dockerfile

    steps = dockerfile.parse_file(str(deploy / "Dockerfile"))
    assert {step.cmd.lower() for step in steps} <= {name.lower() for name in dockerfile.all_cmds()}
    copied = [step.value[:-1] for step in steps if step.cmd.lower() == "copy" and not step.flags]
    assert copied and all((deploy.parent / source).exists() for sources in copied for source in sources)
