"""Checks share a charge only where no record can be in two of them."""

from fractions import Fraction

import numpy as np
import pytest

from dpstats.extension import PermutationTest
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._run.spending import Spending


@pytest.fixture
def sites(project):
    """Five checks of ε = 0.5, each on one site."""
    project.nights(1, site=np.arange(300) % 5)
    project.drift |= {"epsilon": 0.5, "x": {"dataset": "reference", "columns": ["age"]}}
    project.settings["checks"] = []
    for site in range(5):
        project.add_check(f"site {site}", y={"dataset": "visits", "where": {"site": site}})
    return project


def each(project, side=None, **settings):
    for check in project.settings["checks"]:
        (check[side] if side else check).update(settings)


def test_five_sites_cost_one(sites):
    sites.visits["budget"] = {"epsilon": 0.5}
    checks = sites.run().checks
    assert [check["charged"][0]["epsilon"] for check in checks] == [0.5, 0, 0, 0, 0] and sites.spent == 0.5
    assert "no row in common" in checks[1]["guarantee"]
    assert sites.run(1, None, "--revision", "again").returncode == 3


def second_reading(project):
    project.settings["datasets"]["twin"] = project.visits
    project.settings["checks"][0]["y"]["dataset"] = "twin"


def as_drift_tests(project):
    each(project, test="drift")
    for check in project.settings["checks"]:
        del check["n_permutations"]


@pytest.mark.parametrize(
    ("edit", "cost"),
    [
        (lambda job: None, 0.5),
        (lambda job: job.settings["checks"][2].update(epsilon=2), 2),
        (lambda job: job.settings["checks"][0]["y"].update(where={"site": [0, 1]}), 1),
        (lambda job: job.settings["checks"][0]["y"].update(where={"ward": "north"}), 1),
        (lambda job: job.settings["checks"][0]["y"].pop("where"), 1),
        (lambda job: job.settings["checks"][0]["y"].update(days=[-1, -1]), 1),
        (second_reading, 1),
        (lambda job: job.visits.update(unit="id"), 2.5),
        (lambda job: each(job, unit="id"), 2.5),
        (lambda job: each(job, size=50), 2.5),
        (as_drift_tests, 2.5),
        (lambda job: each(job, "y", days=[-1, 0]), 2.5),
        (lambda job: (each(job, "y", days=[-1, 0]), job.visits.update(partitioned=True)), 2 * 0.5),
        (lambda job: each(job, x={"dataset": "visits", "where": {"site": 9}}), 2.5),
    ],
)
def test_what_is_not_provable_is_charged_in_full(sites, edit, cost):
    edit(sites)
    assert sites.ledger()["per_night"]["epsilon"] == cost


@pytest.mark.parametrize(("decided", "total"), [(0, 0.5), (2, 1), (4, 1)])
def test_a_retry_pays_again_if_some_were_decided_on_another_reading(sites, monkeypatch, decided, total):
    original, calls = PermutationTest.run, iter(range(5))

    def failing(*arguments):
        if next(calls) == decided:
            raise OSError("The disk is full.")
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(PermutationTest, "run", failing)
        assert (len(sites.run().checks), sites.spent) == (decided, 0.5)
    assert (len(sites.run().checks), sites.spent) == (5, total)


def test_a_check_that_goes_out_of_turn_pays_for_itself(sites):
    job = load_job(sites.file)
    payers, last = payers_of(job), job.checks[-1]
    with Ledger(job.ledger) as ledger:
        with Spending(ledger, job.name, payers, sites.day(1)) as spending:
            spending.reserve(job.checks)
            spending.decide(
                last,
                lambda one, _: Decision(
                    one.key, one.check, "mmd", one.date, "", "quiet", "", spent=last.loss
                ),
            )
        assert ledger.account(payers["visits"]).most_spent.epsilon == Fraction(1, 2)


def test_private_scales_do_not_lower_a_charge_that_others_rely_on(sites):
    sites.visits["budget"] = {"epsilon": 10, "delta": 1e-6, "accounting": "zcdp"}
    for dataset in sites.settings["datasets"].values():
        del dataset["bounds"]
    each(sites, scale=10)
    sites.settings["checks"][0]["scale"] = "private"
    assert sites.run().returncode == 0 and sites.ledger()["spent"]["rho"] == 0.125
