"""A job whose checks ask for a GPU, on a machine without one."""

import json

import pytest

from dpstats._backends import load_backend
from dpstats._backends.gpu.backend import GPU


@pytest.fixture(autouse=True)
def no_card(monkeypatch):
    monkeypatch.setattr(GPU, "fault", lambda _: "no NVIDIA GPU was found")


def test_no_check_of_the_night_is_charged(project, cli):
    project.nights(1)
    project.add_check("later", device="gpu")
    refused = project.run(1)
    assert refused.returncode == 2 and "'later'" in refused.stderr and "no NVIDIA GPU" in refused.stderr
    assert project.spent == 0 and not refused.checks
    assert cli("plan", project.file, "--date", project.day(1)).returncode == 0
    doctor = cli("doctor", project.file, "--date", project.day(1), "--json")
    assert [one["check"] for one in json.loads(doctor.stdout)["checks"] if not one["ok"]] == ["device"]


def test_no_round_of_a_watch_is_opened(project):
    project.nights(1)
    del project.drift["epsilon"], project.drift["n_permutations"]
    project.settings["watch"] = {"epsilon": 1}
    project.drift |= {"watch": True, "device": "gpu"}
    refused = project.run(1)
    assert "no NVIDIA GPU" in refused.stderr and project.spent == 0


def test_a_replay_needs_no_card(project, monkeypatch):
    project.nights(1)
    project.drift["device"] = "gpu"
    with monkeypatch.context() as elsewhere:  # The CPU stands in for the card of the first run.
        for module in ("_kernels.kernel", "_procedure.permutation_test"):
            elsewhere.setattr(f"dpstats.{module}.load_backend", lambda _: load_backend("cpu"))
        assert project.run(1).returncode == 0
    again = project.run(1)
    assert again.returncode == 0 and again.checks[0]["replayed"] and project.spent == 1
