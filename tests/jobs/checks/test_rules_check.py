"""Rules, through the commands. Noise turns a decision once in 10⁹."""

import json

import numpy as np
import pytest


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


def test_the_command_takes_filters_tables_and_other_files(watch):
    watch.nights(1, bed=np.arange(600))
    (beds := watch.folder / "beds.csv").write_text("bed\n1\n2\n")
    words = ["rules", watch.folder / f"visits/{watch.day(1)}.csv", "--epsilon", 2, "--alpha", 1e-9, "--json"]
    words += ["--engine", "threads", "--rules", "age=age > 0", "--rules", "id={unique=['id']}"]
    assert not json.loads(watch.cli(*words).stdout)["reject"]
    done = watch.cli(*words, "--rules", f"bed={{column='bed', in='{beds}.bed'}}")
    assert json.loads(done.stdout)["finding"]["rule"] == "bed"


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
