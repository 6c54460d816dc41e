"""A design, a statistic and a source that the packages know nothing of, each one file and one entry."""

import json

import numpy as np
import pytest

from dpstats import ThreadEngine, extension
from dpstats._execution.rows import Shape
from dpstats.extension import TESTS, PermutationTest, parse_test
from tests.extension import toy_source  # noqa: F401  (importing it registers it)
from tests.extension.toy_design import Swaps

JOB = """
name = "toys"
engine = { kind = "threads" }

[datasets.before]
path = "toy://low/400"
public = true

[datasets.after]
path = "toy://high/400/{date}"
budget = { epsilon = 5 }

[[checks]]
name = "rise"
test = "signs"
x = { dataset = "after", columns = ["value"] }
y = { dataset = "before", columns = ["value"] }
epsilon = 2
"""


class SignTest(PermutationTest):
    question, arrangement = "is one half the larger?", "pairs"
    plain = "tests.extension.toy_statistic:MeanSign", Swaps()

    @classmethod
    def takes(cls):
        own = "epsilon", "alpha", "n_permutations", "bounds"
        return {name: one for name, one in super().takes().items() if one.name in own}


@pytest.fixture(autouse=True)
def signs(monkeypatch):
    monkeypatch.setitem(TESTS, "signs", SignTest)


def test_a_new_test_has_its_own_sensitivity_plan_and_words():
    procedure, x = parse_test("signs", {"epsilon": 2, "alpha": 0.01}), np.arange(400.0)
    result = procedure.run((x + 1, x))
    assert result.reject and str(result).startswith("Rejected. One half is the larger.")
    assert result.sensitivity == pytest.approx(2 / 400) and result.charges == procedure.charges()
    shapes = [extension.Sample(Shape(400, 1))] * 2
    assert procedure.plan(shapes, ThreadEngine(1)).noise_scale == result.noise_scale


def test_it_takes_only_its_own_options():
    with pytest.raises(ValueError, match="kernel does not apply to the signs test"):
        parse_test("signs", {"epsilon": 1, "kernel": "laplace"})


def test_all_three_run_through_a_job_file(cli, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(JOB)

    def answer(command, *flags):
        done = cli(command, job, "--json", *flags)
        assert done.returncode == 0, done.stderr + done.stdout
        return json.loads(done.stdout)

    def spent():
        (budget,) = answer("ledger")["datasets"]
        return budget["spent"]["epsilon"]

    (planned,) = answer("plan", "--date=2026-03-01")["checks"]
    assert planned["fits"]
    diagnosis = answer("doctor", "--date=2026-03-01")
    assert diagnosis["ok"] and {"input", "fit"} <= {one["check"] for one in diagnosis["checks"]}
    assert not (tmp_path / "ledger.db").exists()

    # The mean sign is near 0.97, the permuted ones near 0.04, and the noise has scale 0.005.
    (first,) = answer("run", "--date=2026-03-01")["checks"]
    assert first["reject"] and not first["replayed"] and first["summary"] == "One half is the larger."
    assert planned["sensitivity"] == pytest.approx(2 / 400) and "sensitivity" not in first["result"]
    assert planned["noise_scale"] == pytest.approx(0.005, rel=1e-3)
    assert spent() == 2

    assert answer("run", "--date=2026-03-01")["checks"] == [first | {"replayed": True}]
    assert spent() == 2
    assert not answer("run", "--date=2026-03-02")["checks"][0]["replayed"] and spent() == 4
    assert cli("run", job, "--date=2026-03-03").returncode == 3 and spent() == 4


def test_it_is_a_command_too(cli, tmp_path):
    paths = [tmp_path / f"{name}.npy" for name in "xy"]
    for path, offset in zip(paths, (1, 0), strict=True):
        np.save(path, np.arange(400.0) + offset)
    words = "signs", *paths, "--epsilon", 2, "--engine", "threads"
    assert cli(*words).stdout.startswith("Rejected. One half is the larger.")
    assert "sensitivity 0.005" in cli("plan", *words).stdout
