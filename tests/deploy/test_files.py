"""What deploy/ promises, checked without the systems themselves."""

import json
import math
import re
import tomllib

import kubernetes_validate
import pytest
import yaml

import dpstats
from dpstats_jobs._commands.job import run


@pytest.fixture(scope="module")
def objects(deploy):
    listed = yaml.safe_load((deploy / "kustomization.yaml").read_text())["resources"]
    assert {deploy / name for name in listed} == set((deploy / "kubernetes").iterdir())
    return [found for name in listed for found in yaml.safe_load_all((deploy / name).read_text())]


@pytest.fixture(scope="module")
def pods(objects):
    specs = [found["spec"].get("jobTemplate", found)["spec"] for found in objects]
    templates = [spec["template"] for spec in specs if "template" in spec]
    return {pod["metadata"]["labels"]["app.kubernetes.io/component"]: pod for pod in templates}


@pytest.fixture(scope="module")
def compose(deploy):
    return yaml.safe_load((deploy / "compose.yaml").read_text())


def test_manifests_fit_the_schema(objects):
    for found in objects:
        kubernetes_validate.validate(found, "1.34", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate({**objects[0], "spec": {"accessMode": []}}, "1.34", strict=True)


def selects(selector, labels):
    expressions = selector.get("matchExpressions", [])
    assert all(entry["operator"] == "In" for entry in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(entry["key"]) in entry["values"] for entry in expressions
    )


def test_only_our_own_pods_reach_dask_and_only_drivers_the_ledger(objects, pods, cli, job):
    submitted = json.loads(cli("submit", job, "--via=kubernetes", "--dry-run").stdout)["spec"]["template"]
    labels = {name: pod["metadata"]["labels"] for name, pod in {**pods, "submitted": submitted}.items()}
    labels["stranger"] = {"app.kubernetes.io/component": "worker"}
    policies = [found["spec"] for found in objects if found["kind"] == "NetworkPolicy"]

    def callers(target):
        applying = [policy for policy in policies if selects(policy["podSelector"], labels[target])]
        peers = [peer for policy in applying for rule in policy.get("ingress", []) for peer in rule["from"]]
        assert applying and all(list(peer) == ["podSelector"] for peer in peers)
        return {name for name in labels if any(selects(peer["podSelector"], labels[name]) for peer in peers)}

    assert callers("scheduler") == callers("worker") == {"driver", "submitted", "scheduler", "worker"}
    assert callers("ledger") == {"driver", "submitted"}
    assert callers("driver") == set()
    assert {found["spec"].get("type", "ClusterIP") for found in objects if found["kind"] == "Service"} == {
        "ClusterIP"
    }


def test_the_kubernetes_ledger_is_on_a_retained_claim(objects):
    spec = next(found["spec"] for found in objects if found["kind"] == "StatefulSet")
    (container,) = spec["template"]["spec"]["containers"]
    (mount,), (claim,) = container["volumeMounts"], spec["volumeClaimTemplates"]
    data = next(entry["value"] for entry in container["env"] if entry["name"] == "PGDATA")
    assert data.startswith(mount["mountPath"]) and mount["name"] == claim["metadata"]["name"]
    assert set(spec["persistentVolumeClaimRetentionPolicy"].values()) == {"Retain"}


def test_compose_opens_no_port(compose):
    services = compose["services"]
    assert not any({"ports", "network_mode"} & service.keys() for service in services.values())
    for name in ("scheduler", "worker", "ledger"):
        assert all(compose["networks"][network]["internal"] for network in services[name]["networks"])


def test_the_image_is_not_root_and_has_this_version_and_known_extras(deploy, pods, compose):
    text = (deploy / "Dockerfile").read_text()
    user = int(re.findall(r"^USER (\d+)", text.rpartition("\nFROM ")[2], re.MULTILINE)[-1])
    assert user == pods["driver"]["spec"]["securityContext"]["runAsUser"] != 0
    extras = tomllib.loads((deploy.parent / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert set(re.search(r"EXTRAS=(\S+)", text)[1].split(",")) <= set(extras)
    images = {pod["spec"]["containers"][0]["image"] for pod in pods.values()}
    images |= {service["image"] for service in compose["services"].values()}
    tag = yaml.safe_load((deploy / "kustomization.yaml").read_text())["images"][0]["newTag"]
    assert {image for image in images if "postgres" not in image} == {f"dpstats:{dpstats.__version__}"}
    assert tag == dpstats.__version__


def flags_of_run(words):
    return run.run_command.make_context("run", words[2:]).params


def test_every_scheduled_command_is_one_that_run_accepts(deploy, pods, compose):
    unit = (deploy / "systemd" / "dpstats-audit.service").read_text()
    commands = [
        pods["driver"]["spec"]["containers"][0]["command"],
        compose["services"]["audit"]["command"],
        re.search(r"^ExecStart=(.*)", unit, re.MULTILINE)[1].split(),
    ]
    for words in commands:
        assert words[1] == "run" and flags_of_run(words)["date"] == "yesterday"


def test_every_schedule_waits_as_long_for_late_data(deploy, objects, pods):
    def product(file, *patterns):
        return math.prod(int(re.search(pattern, (deploy / file).read_text())[1]) for pattern in patterns)

    airflow = product("airflow/nightly_audit.py", r"retries=(\d+)", r"retry_delay=timedelta\(minutes=(\d+)")
    starts, pause = (
        product("systemd/dpstats-audit.service", pattern)
        for pattern in (r"StartLimitBurst=(\d+)", r"RestartSec=(\d+)min")
    )
    cron = flags_of_run(pods["driver"]["spec"]["containers"][0]["command"])["wait_for_data"]
    assert airflow == (starts - 1) * pause == cron == 90
    job = next(found for found in objects if found["kind"] == "CronJob")["spec"]["jobTemplate"]["spec"]
    assert (
        5 in job["podFailurePolicy"]["rules"][0]["onExitCodes"]["values"]
    )  # Or each retry would wait again.


def test_the_job_file_runs(cli, job, spent):
    done = cli("run", job, "--date=yesterday", "--engine=threads", "--fail-on-reject")
    assert done.returncode == 4, done.stderr
    assert spent() == 0.1
