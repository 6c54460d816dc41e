"""`dpstats explain`: what it shows, and who pays. Noise turns a decision once in 10⁹."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest

from dpstats import Explanation


@pytest.fixture
def partitioned(project):
    project.visits |= {"budget": {"epsilon": 10}, "partitioned": True}
    project.explain = lambda night, epsilon: project.cli(
        "explain", project.file, "drift", "--date", project.day(night), "--column=age", "--epsilon", epsilon
    )
    return project


def test_each_date_of_a_partitioned_baseline_pays(partitioned):
    partitioned.drift["x"] = {"dataset": "visits", "days": [-2, -1]}
    partitioned.nights(1, 2, 3, 4, 5, 6)
    assert [partitioned.explain(night, 6).returncode for night in (3, 5, 6)] == [0, 3, 0]


def test_a_link_does_not_give_one_file_the_budgets_of_two_dates(partitioned):
    partitioned.nights(1)
    assert partitioned.explain(1, 10).returncode == 0
    os.link(*(partitioned.folder / f"visits/{partitioned.day(night)}.csv" for night in (1, 2)))
    done = partitioned.explain(2, 10)
    assert done.returncode == 2 and "another date's data" in done.stderr


def test_a_past_date_of_a_snapshot_names_nothing_from_a_later_table(watch):
    watch.visits |= {"path": "now.csv", "snapshot": True, "budget": {"epsilon": 50, "delta": 1e-3}}
    watch.settings["checks"] = [{"name": "drift", "test": "anomaly", "watch": True, "x": "visits"}]
    for night, ward in ((1, "north"), (8, "north"), (15, "later")):
        watch.table("now.csv", ward=[ward] * 600)
        watch.run(night)
    flags = ["explain", watch.file, "drift", "--column", "ward", "--epsilon", 5, "--delta", 1e-5, "--date"]
    past, latest = (watch.cli(*flags, watch.day(night)) for night in (8, 15))
    assert past.returncode == 2 and "no longer has" in past.stderr and "'later'" in latest.stdout


@pytest.fixture
def anomalies(watch):
    watch.settings["checks"] = [{"name": "drift", "test": "anomaly", "watch": True, "x": "visits"}]
    watch.explain = lambda *flags: watch.cli("explain", watch.file, "drift", "--epsilon", 10, *flags)
    return watch


def test_a_derived_column_is_watched_by_group(anomalies):
    watch, sex, label = anomalies, ["f", "m"] * 1000, np.arange(2000) // 2 % 2
    watch.visits["derived"] = {"wrong": "guess != col(label)"}
    watch.settings["checks"][0]["by"] = {"sex": ["f", "m"]}
    watch.nights(*range(-28, 1), rows=2000, sex=sex, label=label, guess=label)
    watch.nights(1, rows=2000, sex=sex, label=label, guess=label ^ (np.arange(2000) % 2))
    finding = watch.run(1).checks[0]["finding"]
    assert (finding["column"], finding["change"], finding["segment"]) == ("wrong", "more true", "m")
    shown = json.loads(watch.explain("--json").stdout)["result"]
    assert shown["segment"] == "sex = m" and dict(shown["after"])[True] > 0.95


def test_an_explanation_is_charged_once_shown_and_sent(anomalies, hook):
    watch = anomalies
    watch.settings["notify"] = {"webhook": hook.url}
    watch.nights(*range(-28, 1))
    watch.nights(1, age=[999] * 600)
    assert "Give both --date and --column" in watch.explain().stderr
    assert watch.states(1) == ["alarm"] and "dpstats explain" in json.dumps(hook.bodies[0])
    for night in range(-28, 1):  # Their summaries are enough.
        (watch.folder / f"visits/{watch.day(night)}.csv").unlink()
    first, again = watch.explain(), watch.explain("--date", watch.day(1), "--column", "AGE")
    sentence = first.stdout.partition("\n")[0]
    assert "to 999" in sentence and again.stdout.startswith(first.stdout) and watch.spent == 20
    assert sentence in (watch.folder / "reports/nightly/report.html").read_text()
    assert [sentence in body["text"] for body in hook.bodies] == [False, True]
    assert watch.explain("--column", "agee").returncode == 2 and watch.spent == 20
    assert watch.explain("--epsilon", 31).returncode == 3 and watch.spent == 20


def test_naming_a_category_spends_the_budgets_delta(anomalies):
    watch = anomalies
    watch.nights(*range(-28, 1))
    watch.nights(1, ward=["<i>east"] * 597 + ["secret"] * 3)
    flags = ["--date", watch.day(1), "--column", "ward"]
    assert "only by a budget with a delta" in watch.explain(*flags, "--delta", 1e-6).stderr
    watch.visits["budget"]["delta"] = 1e-5
    assert "east" not in watch.explain(*flags).stdout
    named = watch.explain(*flags, "--delta", 1e-6).stdout
    assert "<i>east" in named and "secret" not in named and watch.ledger()["spent"]["delta"] == 1e-6
    assert "<i>" not in (watch.folder / "reports/nightly/report.html").read_text()


def test_a_two_sample_check_is_explained_from_its_own_samples(project):
    project.nights(1, shift=30, rows=3000)
    project.table("reference.csv", rows=3000)
    flags = ["--date", project.day(1), "--column", "age", "--epsilon", 5, "--json"]
    shown = json.loads(project.cli("explain", project.file, "drift", *flags).stdout)["result"]
    assert [dict(shown[side])[0.5] for side in ("before", "after")] == pytest.approx([40, 70], abs=2)
    assert project.spent == 5


def test_an_explanation_that_would_name_nothing_is_not_charged(anomalies):
    watch = anomalies
    watch.nights(-6, 1)
    flags = ["--date", watch.day(1), "--column", "ward"]
    assert "--categories A,B" in watch.explain(*flags).stderr and watch.spent == 0
    shown = watch.explain(*flags, "--categories", "").stdout
    assert "no category is named" in shown and "missing:" in shown and watch.spent == 10


def test_an_overwritten_snapshot_is_not_shown_as_an_earlier_date(project):
    project.table("now.csv")
    project.table("reference.csv")
    project.visits |= {"path": "now.csv", "snapshot": True}

    def explain(night, epsilon):
        flags = ["--date", project.day(night), "--column", "age", "--epsilon", epsilon]
        return project.cli("explain", project.file, "drift", *flags)

    project.run(1)
    assert explain(1, 0.5).returncode == 0
    project.run(2)
    assert "is a snapshot" in explain(1, 0.25).stderr and "replayed" in explain(1, 0.5).stdout


def test_an_incident_shows_only_the_explanation_of_its_own_column(anomalies):
    watch = anomalies
    watch.nights(*range(-28, 1))
    watch.nights(1, age=[999] * 600)
    assert watch.states(1) == ["alarm"] and watch.explain("--column", "stay").returncode == 0
    page = watch.folder / "reports/nightly/report.html"
    incident, _, rest = page.read_text().partition("</section>")
    assert ">explain<" in incident and "In stay" not in incident and "In stay" in rest
    watch.explain()
    incident, _, rest = page.read_text().partition("</section>")
    assert ">explain<" not in incident and "In age" in incident and "In age" not in rest
    assert "whether it is in the data at all" in rest


def test_an_explanation_without_quantiles_draws_its_missing_cells():
    found = Explanation("age", "number", {}, {}, (0.0, 0.11), (0, 0), 0.1, 0.2, 0)
    assert "11%" in found.picture() and "Noise" in found.summary
    assert "stayed at 1." in replace(found, before={0.5: 1}, after={0.5: 1}).summary


def test_a_plot_keeps_its_words_clear_of_its_bars_and_its_neighbour():
    from matplotlib.figure import Figure

    left, right = Figure((7, 4), layout="constrained").subplots(1, 2)
    Explanation("age", "number", {}, {}, (0.0, 0.11), (0, 0), 0.1, 0.2, 0).plot(
        left
    ).figure.draw_without_rendering()
    texts = [one for one in left.get_children() if "median" in str(one)]
    assert texts and not any(one.get_window_extent().x1 > right.bbox.x0 for one in texts)
    assert left.get_legend().get_window_extent().y1 <= left.bbox.y0
