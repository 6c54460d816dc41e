"""The Kubernetes Job for one run. Its names and labels match the manifests in deploy/kubernetes."""

import posixpath
import re
from typing import Any

from dpstats import __version__
from dpstats.errors import InputError
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import job_text
from dpstats_jobs._submit.masking import URL_PASSWORD, secret_values
from dpstats_jobs._submit.systems import Request
from dpstats_jobs.errors import FINAL
from dpstats_pipeline.extension import ReadOptions

_FOLDER = "/audit"
_JOB_FILE = f"{_FOLDER}/job.toml"
_ANNOTATION = "dpstats/job-file"
_REFERENCE = re.compile(r"\$\{\w+(:-)?\}")  # A default would be a secret in the file all the same.
_WEEK = 7 * 24 * 3600


def manifest(request: Request) -> dict[str, Any]:
    """One object holds everything, the job file included, so deleting it leaves nothing behind."""
    text = job_text(request.job.file)
    _check(request.job, text)
    settings = request.settings
    labels = {"app.kubernetes.io/name": "dpstats", "app.kubernetes.io/component": "driver"}
    metadata = {"name": f"dpstats-{request.submission.run}", "labels": labels}
    if "namespace" in settings:
        metadata["namespace"] = settings["namespace"]
    container = {
        "name": "dpstats",
        "image": settings.get("image", f"dpstats:{__version__}"),
        # Kubernetes expands $(NAME) in a command unless the sign is doubled.
        "command": ["dpstats", *(word.replace("$", "$$") for word in request.run_words(_JOB_FILE))],
        "workingDir": _FOLDER,
        "envFrom": [
            {"configMapRef": {"name": "dpstats", "optional": True}},
            {"secretRef": {"name": settings.get("secret", "dpstats"), "optional": "secret" not in settings}},
        ],
        "resources": {"requests": {"cpu": "1", "memory": "2Gi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            {"name": "audit", "mountPath": _FOLDER},
            {"name": "job", "mountPath": _JOB_FILE, "subPath": "job.toml", "readOnly": True},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
    }
    job_file = {"path": "job.toml", "fieldRef": {"fieldPath": f"metadata.annotations['{_ANNOTATION}']"}}
    pod = {
        "restartPolicy": "Never",
        "automountServiceAccountToken": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": 10001,
            "runAsGroup": 10001,
            "fsGroup": 10001,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [
            {
                "name": "audit",
                "persistentVolumeClaim": {"claimName": settings.get("volume_claim", "dpstats")},
            },
            {"name": "job", "downwardAPI": {"items": [job_file]}},
            {"name": "tmp", "emptyDir": {}},
        ],
    }
    final = {"action": "FailJob", "onExitCodes": {"operator": "In", "values": list(map(int, FINAL))}}
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": metadata,
        "spec": {
            "backoffLimit": 2,
            "podFailurePolicy": {"rules": [final]},
            "ttlSecondsAfterFinished": _WEEK,
            "template": {"metadata": {"labels": labels, "annotations": {_ANNOTATION: text}}, "spec": pod},
        },
    }


def _check(job: Job, text: str) -> None:
    """Refuse a job file that would show a password to the namespace, or lose its ledger with the pod."""
    secrets = [match[2] for match in URL_PASSWORD.finditer(text)] + [job.notify.webhook, *job.notify.urls]
    secrets += secret_values(job.engine)
    for dataset in job.datasets.values():
        secrets += secret_values(ReadOptions.from_mapping(dataset.reading).storage_options or {})
    if any(secret and not _REFERENCE.search(secret) for secret in secrets):
        raise InputError(
            "The job file holds a password, a key or a webhook's address, which anyone who may list pods "
            "could read. Write ${NAME} in its place, and put NAME in the Kubernetes Secret."
        )
    ledger = job.ledger_setting.removeprefix("sqlite:///")
    if ledger and "://" not in ledger and not ledger.startswith("${"):
        path = posixpath.normpath(posixpath.join(_FOLDER, ledger))
        if ledger.startswith("~") or not path.startswith(f"{_FOLDER}/"):
            raise InputError(
                f"The ledger would lie outside the volume at {_FOLDER}, and be lost with the pod. "
                "Give a path relative to the job file, or use PostgreSQL."
            )
