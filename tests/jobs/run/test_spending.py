"""A decision is stored only within what was reserved for it, whatever the kind of its check."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction

import pytest

from dpstats.extension import TESTS, PermutationTest
from dpstats_jobs._checks import kinds
from dpstats_jobs._checks.check import Check
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.decision import Decision

TINY = Fraction(1, 10**30)


@pytest.mark.parametrize("currency", ["epsilon", "delta", "rho"])
@pytest.mark.parametrize("doubled", [False, True])
def test_a_result_that_spent_more_than_was_reserved_is_not_stored(project, monkeypatch, currency, doubled):
    original = PermutationTest.run

    def overspending(self, *arguments):
        result = original(self, *arguments)
        (charge,) = result.charges
        return replace(result, charges=(replace(charge, **{currency: getattr(charge, currency) + TINY}),))

    project.nights(0, 1)
    if doubled:
        project.drift["x"] = {"dataset": "visits", "days": [-1, -1]}
    with monkeypatch.context() as patch:
        patch.setattr(PermutationTest, "run", overspending)
        done = project.run()
    assert (done.returncode, done.checks) == (1, []) and "was reserved" in done.stderr
    assert not list(project.folder.glob("reports/*/*.json"))
    charge = 2 if doubled else 1
    assert project.ledger()["held"]["epsilon"] == charge  # Noise was drawn, so nothing is refunded.
    assert not project.run().checks[0]["replayed"] and project.spent == charge


def test_no_epsilon_covers_a_renyi_loss():
    pure, renyi = PrivacyLoss(Fraction(2), rho=Fraction(2)), PrivacyLoss(rho=Fraction(1))
    assert pure.covers(pure) and renyi.covers(renyi) and pure.covers(PrivacyLoss())
    assert not pure.covers(renyi) and not renyi.covers(pure)


@dataclass(frozen=True, eq=False)
class Weekend(Check):
    """A kind of check that reads no data."""

    @classmethod
    def tests(cls):
        return ["weekend"]

    @classmethod
    def known_keys(cls, test, given):
        return []

    @classmethod
    def parse(cls, section, datasets, alpha):
        return cls(section.name(), "weekend", alpha, PrivacyLoss())

    def identity(self):
        return []

    def run(self, inputs, entry, engine, question):
        reject = entry.date.weekday() >= 5
        state, summary = ("alarm", "It is the weekend.") if reject else ("quiet", "It is not.")
        return Decision(entry.key, self.name, self.test, entry.date, entry.revision, state, summary)


def test_a_kind_of_check_needs_no_x_and_y(project, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, Weekend])
    project.settings["checks"].append({"name": "rest", "test": "weekend"})
    project.nights(1, 2)
    done = project.run(1, 2)
    assert done.returncode == 0, done.stderr
    assert [check["reject"] for check in done.checks if check["name"] == "rest"] == [True, False]
    assert all(check["replayed"] for check in project.run(1, 2).checks) and project.spent == 2
    for command in ("plan", "doctor"):
        assert project.cli(command, project.file, "--date", project.day(1)).returncode == 0


def test_a_test_that_is_registered_later_runs_everywhere(project, monkeypatch):
    monkeypatch.setitem(TESTS, "again", TESTS["mmd"])
    project.drift["test"] = "again"
    project.nights(1, shift=40)
    planned = project.cli("plan", project.file, "--date", project.day(1), "--json")
    assert json.loads(planned.stdout)["checks"][0]["fits"]
    assert project.cli("doctor", project.file, "--date", project.day(1)).returncode == 0
    assert project.run().checks[0]["reject"] and project.spent == 1
    words = [project.folder / "reference.csv", project.folder / "visits/2026-03-01.csv", "--engine=threads"]
    for command in (["again"], ["plan", "again"], ["doctor", "again"]):
        assert project.cli(*command, *words, "--epsilon=1").returncode == 0
