"""Checks with a `metric`. The statistic is over 40 noise scales above its permuted values."""

import json

import pytest

import dpstats
from dpstats._statistics.options import METRICS


def use(project, metric, column):
    project.drift |= {"metric": metric, "x": {"dataset": "reference", "columns": [column]}}


@pytest.mark.parametrize("metric", METRICS)
def test_a_metric_is_planned_decided_charged_and_replayed(project, metric):
    labels = metric == "total_variation"
    use(project, metric, "ward" if labels else "age")
    project.nights(1, shift=40, ward=["east"] * 300)
    planned = project.cli("plan", project.file, "--date", project.day(1), "--json")
    (plan,) = json.loads(planned.stdout)["checks"]
    diameter = {"total_variation": 2, "kolmogorov": 1}.get(metric, 100)
    assert plan["sensitivity"] == pytest.approx(diameter / min(plan["rows"]))
    assert (plan["method"], plan["power"]) == (metric, None)
    (first,), (again,) = project.run().checks, project.run().checks
    assert first["reject"] and first["summary"] == "The samples differ." and again["replayed"]
    assert first["result"]["test"] == metric and project.spent == 1


def test_columns_that_a_metric_cannot_take_are_refused_before_any_check_runs(project):
    project.add_check("all-columns", metric="kolmogorov")
    project.nights(1)
    for done in (project.cli("plan", project.file, "--date", project.day(1)), project.run()):
        assert done.returncode == 2 and "'ward' is categorical" in done.stderr
    assert project.spent == 0


def test_the_model_of_power_refuses_a_metric():
    with pytest.raises(dpstats.OptionError, match="with the option metric"):
        dpstats.power(n=100, shift=1, epsilon=1, metric="kolmogorov")
