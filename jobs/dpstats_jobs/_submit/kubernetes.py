"""A run as a Kubernetes Job, through kubectl."""

import json
import warnings

from dpstats.errors import AssumptionWarning
from dpstats_jobs._submit.client import ClientError, call
from dpstats_jobs._submit.kubernetes_job import manifest
from dpstats_jobs._submit.submissions import Handle, Submission
from dpstats_jobs._submit.systems import Request, Status, ended


def describe(request: Request) -> str:
    return json.dumps(manifest(request), indent=2)


def submit(request: Request) -> Handle:
    document = describe(request)
    if not request.job.ledger_setting.startswith(("postgres", "${")):
        warnings.warn(
            "The pod uses the SQLite ledger on its volume. Unless that volume is this job's folder, runs "
            "here and runs there have separate budgets. A PostgreSQL ledger serves both.",
            AssumptionWarning,
            stacklevel=1,
        )
    # The current context may change before the next command, so it is recorded.
    context = request.settings.get("context") or _current_context()
    where = [f"--context={context}"] if context else []
    created = json.loads(call(["kubectl", *where, "create", "--filename=-", "--output=json"], document))
    return {"context": context, **{key: created["metadata"][key] for key in ("namespace", "name")}}


def status(submission: Submission) -> Status:
    answer = _kubectl(
        submission, "get", "job", submission.handle["name"], "--ignore-not-found", "--output=json"
    )
    if not answer.strip():
        return ended(submission, None, "the Job has been deleted; the ledger shows what was released")
    conditions = json.loads(answer).get("status", {}).get("conditions", [])
    reached = {entry["type"]: entry for entry in conditions if entry["status"] == "True"}
    if "Complete" in reached:
        return ended(submission, 0)

    pod = _latest_pod(submission).get("status", {})
    state = (pod.get("containerStatuses") or [{}])[0].get("state", {})
    if "Failed" in reached:
        if (code := state.get("terminated", {}).get("exitCode")) is None:
            return Status("failed", None, reached["Failed"].get("reason", ""))
        return ended(
            submission, code, "out of memory" if state["terminated"].get("reason") == "OOMKilled" else ""
        )
    if pod.get("phase", "Pending") != "Pending":
        return Status("running")
    obstacles = [state.get("waiting", {}), *(c for c in pod.get("conditions", []) if c["status"] == "False")]
    return Status("queued", detail=next((entry["reason"] for entry in obstacles if "reason" in entry), ""))


def logs(submission: Submission) -> str:
    pod = _latest_pod(submission)
    if pod.get("status", {}).get("phase", "Pending") == "Pending":
        return ""
    return _kubectl(submission, "logs", pod["metadata"]["name"], "--container=dpstats")


def cancel(submission: Submission) -> None:
    _kubectl(submission, "delete", "job", submission.handle["name"], "--ignore-not-found", "--wait=false")


def _current_context() -> str:
    try:
        return call(["kubectl", "config", "current-context"]).strip()
    except ClientError:
        return ""  # Inside a pod there is none, and kubectl uses the service account.


def _kubectl(submission: Submission, *words: str) -> str:
    where = [
        f"--{key}={submission.handle[key]}" for key in ("context", "namespace") if submission.handle[key]
    ]
    return call(["kubectl", *where, *words])


def _latest_pod(submission: Submission) -> dict:
    selector = f"--selector=job-name={submission.handle['name']}"
    pods = json.loads(_kubectl(submission, "get", "pods", selector, "--output=json"))["items"]
    return max(pods, key=lambda pod: pod["metadata"]["creationTimestamp"], default={})
