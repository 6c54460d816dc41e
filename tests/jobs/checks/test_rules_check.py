"""Rules, derived columns and explanations, through the commands. Noise turns a decision once in 10⁹."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tomlkit

from dpstats import Explanation


@pytest.fixture
def watch(watch):
    rules = {"adult": "age > 0", "ward": "ward matches '[a-z]{4,5}'", "once": {"unique": "id"}}
    watch.drift = {"name": "drift", "test": "rules", "watch": True, "x": "visits", "rules": rules}
    watch.settings["checks"] = [watch.drift]
    return watch


def test_a_lasting_breach_costs_one_alarm_and_hides_no_other(watch):
    watch.nights(1)
    watch.nights(2, 3, ward=["?"] * 200 + ["north"] * 400)
    watch.nights(4, 5, ward=["?"] * 200 + ["north"] * 400, age=[""] * 600)
    checks = watch.run(1, 4).checks
    assert [one["finding"] and one["finding"]["rule"] for one in checks] == [None, "ward", None, "adult"]
    assert "Still open: ward, since 2026-03-02" in checks[2]["summary"]
    assert watch.ack().returncode == 0 and watch.states(5) == ["alarm"]


def test_a_row_count_needs_no_column(watch):
    del watch.visits["unit"]
    watch.drift["rules"] = {"enough": {"at_least": 500}}
    watch.nights(1)
    watch.nights(2, rows=100)
    assert watch.states(1, 2) == ["quiet", "alarm"]


def test_a_check_without_a_watch_is_charged_each_night_and_replayed(watch):
    del watch.drift["watch"], watch.settings["watch"]
    watch.drift |= {"epsilon": 2, "alpha": 1e-9}
    watch.nights(1)
    watch.nights(2, id=[*range(300)] * 2)
    assert watch.states(1, 2) == watch.states(1, 2) == ["quiet", "alarm"] and watch.spent == 4


def test_a_usual_share_of_unknown_keys_is_no_alarm(watch):
    (watch.folder / "beds.csv").write_text("bed\n" + "".join(f"{bed}\n" for bed in range(85)))
    watch.settings["datasets"]["beds"] = {"path": "beds.csv", "public": True}
    watch.drift["rules"] = {"bed": {"column": "bed", "in": "beds.bed", "tolerance": "usual"}}
    watch.nights(*range(-28, 2), bed=np.arange(600) % 100)
    watch.nights(2, bed=np.arange(600))
    assert watch.states(-1, 2) == ["learning", "quiet", "quiet", "alarm"]


def test_a_key_may_point_to_a_private_table_only_as_the_unit(watch):
    watch.table("members.csv", id=10_010_000 + np.arange(600))
    watch.settings["datasets"]["members"] = {"path": "members.csv", "unit": "id", "budget": "all"}
    watch.settings["budgets"], watch.visits["budget"] = {"all": {"epsilon": 50}}, "all"
    watch.nights(1, 2)
    watch.drift["rules"] = {"known": {"column": "ward", "in": "members.ward"}}
    assert "could make many people break it" in watch.run(1).stderr
    watch.drift["rules"] = {"known": {"column": "id", "in": "members.id"}}
    assert watch.states(1, 2) == ["quiet", "alarm"]


@pytest.mark.parametrize(
    ("rule", "words"), [("age >> 3", "age >> 3"), ("agee > 3", "'age'"), ("ward > 3", "ward")]
)
def test_a_bad_rule_is_refused_before_any_charge(watch, rule, words):
    watch.nights(1)
    watch.drift["rules"]["mine"] = rule
    done = watch.run(1)
    assert done.returncode == 2 and "rule 'mine'" in done.stderr and words in done.stderr
    del watch.drift["rules"]["mine"]
    assert watch.spent == 0


def test_plan_says_how_many_people_it_takes(watch):
    watch.nights(1)
    assert "people must break a rule" in watch.cli("plan", watch.file, "--date", watch.day(1)).stdout


def test_the_rules_that_init_suggests_run_and_ignore_the_values(cli, tmp_path):
    drafts = []
    for claims in (range(200), [7] * 200):
        table = pd.DataFrame({"member_id": range(200), "claim_id": claims, "age": 3.5, "ward": "a"})
        table.to_parquet(tmp_path / "claims.parquet")
        cli(
            "init", tmp_path / "claims.parquet", "--unit", "member_id", "-o", tmp_path / "job.toml", "--force"
        )
        drafts.append((tmp_path / "job.toml").read_text())
    head, _, rules = drafts[0].partition("add your own.\n")
    (tmp_path / "job.toml").write_text(head + "\n" + rules.replace("# ", ""))
    assert (
        drafts[0] == drafts[1]
        and "one_claim_id" in tomlkit.loads(rules.replace("# ", ""))["checks"][0]["rules"]
    )
    assert json.loads(cli("run", tmp_path / "job.toml", "--engine", "threads", "--json").stdout)["checks"][1][
        "reject"
    ]


def test_the_command_takes_filters_tables_and_other_files(watch):
    watch.nights(1, bed=np.arange(600))
    (beds := watch.folder / "beds.csv").write_text("bed\n1\n2\n")
    words = ["rules", watch.folder / f"visits/{watch.day(1)}.csv", "--epsilon", 2, "--alpha", 1e-9, "--json"]
    words += ["--engine", "threads", "--rules", "age=age > 0", "--rules", "id={unique=['id']}"]
    assert not json.loads(watch.cli(*words).stdout)["reject"]
    done = watch.cli(*words, "--rules", f"bed={{column='bed', in='{beds}.bed'}}")
    assert json.loads(done.stdout)["finding"]["rule"] == "bed"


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


def test_drift_without_privacy_gives_every_gap(project):
    from scipy.stats import ks_2samp

    project.nights(1, shift=8)
    files = project.folder / "reference.csv", project.folder / f"visits/{project.day(1)}.csv"
    shown = json.loads(project.cli("drift", *files, "--nonprivate", "--json", "--engine", "threads").stdout)
    x, y = map(pd.read_csv, files)
    for column in ("age", "stay"):
        assert shown["gaps"][column] == pytest.approx(ks_2samp(x[column], y[column]).statistic)
    assert shown["moved"] == ["age"] and shown["finding"]["change"] == "higher"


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


def test_a_fixed_rule_is_not_said_to_learn(watch):
    watch.nights(1, age=[""] * 600)
    assert watch.states(1) == ["alarm"]
    assert "--rebase" not in (watch.folder / "reports/nightly/report.html").read_text()
    assert "edit the rule" in watch.ack().stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["a=age > stay"], "Write col(stay)"),
        (["a=age > 0", "--columns", "stay"], "Leave out --columns"),
        (["a={column='ward', in='wards.csv'}"], "ends with the column"),
    ],
)
def test_the_command_says_how_to_mend_a_slip(watch, flags, words):
    watch.nights(1)
    table = watch.folder / f"visits/{watch.day(1)}.csv"
    assert words in watch.cli("rules", table, "--epsilon", 1, "--engine", "threads", "--rules", *flags).stderr


def test_init_suggests_no_rule_that_cannot_be_broken(cli, tmp_path):
    (table := tmp_path / "t.csv").write_text("day,paid,cost\n" + "2026-03-01,2026-03-02,5\n" * 9)
    cli("init", table, "--date-column", "day", "--watch", "-o", job := tmp_path / "job.toml")
    assert "has_paid" in job.read_text() and "has_day" not in job.read_text()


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
