"""A real API server on loopback, without nodes: it admits and stores objects, but no pod ever runs."""

import json
import secrets
import subprocess
from contextlib import ExitStack

import pytest


def kubectl(*words, text=None, check=True):
    done = subprocess.run(["kubectl", *map(str, words)], input=text, capture_output=True, text=True)
    assert not check or done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module", autouse=True)
def api_server(daemon, free_port, until, tmp_path_factory):
    folder, token = tmp_path_factory.mktemp("kubernetes"), secrets.token_hex()
    store, peer, port = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}", free_port()
    (folder / "tokens.csv").write_text(f"{token},check,1,system:masters\n")
    subprocess.run(
        ["openssl", "genrsa", "-out", folder / "accounts.key", "2048"], check=True, capture_output=True
    )
    cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(folder / "apiserver.crt")}
    configuration = {
        "clusters": [{"name": "check", "cluster": cluster}],
        "users": [{"name": "check", "user": {"token": token}}],
        "contexts": [
            {"name": "check", "context": {"cluster": "check", "user": "check", "namespace": "audits"}}
        ],
        "current-context": "check",
    }
    (folder / "config").write_text(json.dumps(configuration))
    etcd = [
        "etcd",
        f"--data-dir={folder}/etcd",
        f"--listen-client-urls={store}",
        f"--advertise-client-urls={store}",
        f"--listen-peer-urls={peer}",
        f"--initial-advertise-peer-urls={peer}",
        f"--initial-cluster=default={peer}",
    ]
    server = [
        "kube-apiserver",
        f"--etcd-servers={store}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        f"--secure-port={port}",
        f"--cert-dir={folder}",
        f"--token-auth-file={folder}/tokens.csv",
        "--authorization-mode=RBAC",
        f"--service-account-key-file={folder}/accounts.key",
        f"--service-account-signing-key-file={folder}/accounts.key",
        f"--service-account-issuer=https://127.0.0.1:{port}",
        "--service-cluster-ip-range=10.0.0.0/24",
    ]
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("KUBECONFIG", str(folder / "config"))
        patch.setenv("KUBECACHEDIR", str(folder / "cache"))
        stack.enter_context(daemon(etcd, folder / "etcd.log"))
        stack.enter_context(daemon(server, folder / "server.log"))
        until(lambda: kubectl("get", "--raw=/readyz", check=False).stdout == "ok")
        kubectl("create", "namespace", "audits")
        kubectl("create", "serviceaccount", "default")
        policy = "pod-security.kubernetes.io"
        kubectl("label", "namespace", "audits", f"{policy}/enforce=restricted", f"{policy}/warn=restricted")
        yield


def test_manifests_are_admitted_under_the_restricted_policy(deploy):
    applied = kubectl("apply", "--kustomize", deploy, "--validate=strict", "--warnings-as-errors")
    assert "cronjob.batch/dpstats-nightly created" in applied.stdout
    nightly = json.loads(kubectl("get", "cronjob", "dpstats-nightly", "--output=json").stdout)
    volumes = nightly["spec"]["jobTemplate"]["spec"]["template"]["spec"]["volumes"]
    name = next(volume["configMap"]["name"] for volume in volumes if "configMap" in volume)
    stored = json.loads(kubectl("get", "configmap", name, "--output=json").stdout)
    assert stored["data"]["job.toml"] == (deploy / "job.toml").read_text()


def test_the_policy_does_object_to_a_root_pod(deploy):
    text = (deploy / "kubernetes" / "cronjob.yaml").read_text().replace("runAsUser: 10001", "runAsUser: 0")
    done = kubectl(
        "apply", "--filename=-", "--dry-run=server", "--warnings-as-errors", text=text, check=False
    )
    assert done.returncode != 0 and "runAsUser=0" in done.stderr


def test_submit_status_and_cancel(cli, job):
    def status():
        return json.loads(cli("status", job, "--json").stdout)

    done = cli("submit", job, "--via=kubernetes", "--json")
    assert done.returncode == 0, done.stderr
    name = json.loads(done.stdout)["handle"]["name"]
    assert status()["state"] == "queued"
    assert cli("logs", job).returncode == 0

    # Play the Job controller and the kubelet: make the Job's pod, and report it running.
    template = json.loads(kubectl("get", "job", name, "--output=json").stdout)["spec"]["template"]
    template["metadata"]["name"] = f"{name}-0"
    kubectl("create", "--filename=-", text=json.dumps({"apiVersion": "v1", "kind": "Pod", **template}))
    kubectl(
        "patch", "pod", f"{name}-0", "--subresource=status", "--patch", '{"status": {"phase": "Running"}}'
    )
    assert status()["state"] == "running"

    assert "cancelled" in cli("cancel", job).stdout
    assert name not in kubectl("get", "jobs").stdout


def test_refusal_by_the_server_is_reported(cli, job):
    done = cli("submit", job, "--via=kubernetes", "--namespace=absent")
    assert done.returncode == 1 and "not found" in done.stderr
