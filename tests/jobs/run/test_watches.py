"""Rounds and incidents, through the commands."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest

import dpstats_jobs
from dpstats._privacy import privatizer
from dpstats_jobs._ledger import schema
from dpstats_jobs._ledger.ledger import Ledger

LONG = np.full(600, 19.0)  # Stays that no usual night has.


def test_quiet_nights_are_free_and_an_alarm_costs_one_round(watch):
    watch.nights(*range(6), 7)
    watch.nights(6, shift=30)
    assert watch.states(1, 5) == ["quiet"] * 5
    assert (watch.spent, watch.ledger()["watch"]) == (10, {"epsilon": 10, "is_open": True, "alarms_left": 5})
    (alarm,) = watch.run(6).checks
    assert (alarm["reject"], alarm["state"], alarm["charged"], watch.spent) == (True, "alarm", [], 10)
    assert alarm["finding"] | {"share": None} == {
        "column": "age",
        "segment": None,
        "change": "higher",
        "share": None,
        "widespread": False,
        "by": None,
        "other_column": None,
        "rule": None,
    }
    assert watch.rows(schema.handicaps) == [] and watch.ledger()["watch"]["alarms_left"] == 4
    assert watch.run(7).checks[0]["charged"][0]["epsilon"] == 10 and watch.spent == 20


def test_a_replay_is_the_same_whatever_the_watch_now_says(watch):
    watch.nights(0, 1)
    watch.nights(2, shift=30)
    first = watch.run(1, 2).checks
    watch.settings["watch"] = {"epsilon": 1}
    assert watch.run(1, 2).checks == [check | {"replayed": True} for check in first]
    (check,) = dpstats_jobs.run(watch.file, watch.day(2)).checks
    assert (check.state, check.finding.column, watch.spent) == ("alarm", "age", 10)


def test_all_kinds_of_watched_check_share_one_round(watch):
    watch.add_check("kernel", test="mmd", n_permutations=20_000)
    watch.add_check("metric", test="mmd", metric="kolmogorov", y={"dataset": "visits", "columns": ["stay"]})
    watch.add_check("pairs", test="hsic", x={"dataset": "visits", "columns": ["age"]}, every="monday")
    # The smallest level that few permutations resolve. A handicap beyond any noise keeps them quiet.
    watch.settings["watch"]["false_alarms_per_year"] = 10
    watch.nights(0, 1, 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(privatizer, "draw_handicap", lambda guarantee: 2**40)
        checks = watch.run(1, 2).checks
    assert [check["state"] for check in checks] == ["quiet"] * 3 + ["skipped"] + ["quiet"] * 4
    assert checks[0]["alpha"] == pytest.approx(10 / (3 * 366 + 53))
    assert watch.spent == 10 and len(watch.rows(schema.rounds)) == 1


def test_a_lasting_fault_costs_one_alarm_and_other_columns_stay_watched(watch):
    watch.nights(0, 1, 7, 8)
    watch.nights(2, 3, 4, 6, shift=30)
    watch.nights(5, shift=30, stay=LONG)
    checks = watch.run(1, 6).checks
    assert [check["finding"] and check["finding"]["column"] for check in checks] == [
        None,
        "age",
        None,
        None,
        "stay",
        None,
    ]
    assert "mutes column age, until it is acknowledged" in checks[2]["summary"]
    assert watch.ack("--reason", "A unit mix-up").returncode == 0
    night_seven, night_eight = watch.run(7, 8).checks
    assert (night_seven["state"], night_eight["state"], watch.spent) == ("quiet", "quiet", 30)
    assert "visits of 2026-03-01 " in night_seven["subject"]  # The last good date.
    watch.nights(9, shift=30)
    assert watch.states(9) == ["alarm"]


def test_rebase_makes_the_change_the_new_normal(watch):
    watch.nights(0, 1, 2, 8)
    watch.nights(3, 4, 5, 6, 7, shift=30)
    watch.baseline |= {"days": [-3, -1], "min_days": 3}
    assert watch.states(3) == ["alarm"] and watch.ack("--rebase").returncode == 0
    checks = watch.run(4, 8).checks
    assert [check["state"] for check in checks] == ["quiet"] * 4 + ["alarm"]
    assert ["caught up" in check["summary"] for check in checks] == [True, True, False, False, False]
    assert checks[-1]["finding"]["change"] == "lower"


def test_a_named_column_is_muted_in_the_datasets_other_checks(watch):
    watch.add_check("slow", x={"dataset": "visits", "dates": [str(watch.day(0))] * 2})
    watch.nights(0)
    watch.nights(1, shift=30)
    assert watch.states(1) == ["alarm", "quiet"]


def test_a_short_night_and_an_empty_one_are_alarms_about_volume(watch):
    watch.drift["volume"] = 0.5
    watch.nights(0)
    for night, rows in ((1, 60), (2, 0)):
        watch.nights(night, rows=rows)
        (check,) = watch.run(night).checks
        assert (check["finding"]["column"], check["finding"]["change"]) == (None, "fewer records")
        assert check["finding"]["share"] == pytest.approx(1 - rows / 600, abs=0.2)
        watch.ack()


def test_what_a_quiet_night_publishes_is_the_same_whatever_the_data(new_watch):
    published = set()
    for name, rows in (("a", 0), ("b", 1), ("c", 499)):
        watch = new_watch(name)
        watch.drift |= {"by": {"ward": ["north", "west"]}, "y": {"dataset": "visits", "where": "stay > 1"}}
        watch.baseline["where"] = "stay > 1"
        watch.nights(0, rows=rows + 300)
        watch.nights(1, rows=rows)
        done = watch.run(1)
        assert done.returncode == 0, done.stderr
        texts = [file.read_text() for file in sorted((watch.folder / "reports/nightly").iterdir())]
        published.add(re.sub(r"\d{4}-\d\d-\d\dT[^\"]*", "", repr((done.checks, done.stderr, texts))))
    assert len(published) == 1


def test_the_handicap_is_in_no_output_and_leaves_the_file_with_its_alarm(watch, hook, monkeypatch, caplog):
    secret = 7_654_321
    monkeypatch.setattr(privatizer, "draw_handicap", lambda guarantee: secret)
    caplog.set_level("DEBUG")
    watch.settings["notify"] = {"webhook": hook.url}
    watch.nights(0, 1)
    watch.nights(2, shift=30)
    outputs = [watch.run(1), *(watch.cli(name, watch.file) for name in ("ledger", "plan", "report"))]
    stored = secret.to_bytes(3)
    assert stored in (watch.folder / "ledger.db").read_bytes()
    assert (watch.folder / "ledger.db").stat().st_mode & 0o007 == 0
    outputs.append(watch.run(2))
    files = [file.read_text() for file in (watch.folder / "reports/nightly").iterdir()]
    assert str(secret) not in repr((outputs, files, hook.bodies, caplog.text))
    assert stored not in (watch.folder / "ledger.db").read_bytes()


def test_a_lost_handicap_or_a_new_price_ends_the_round(watch):
    watch.nights(0, 1, 2, 3)
    watch.run(1)
    with Ledger(watch.folder / "ledger.db") as ledger, ledger.database.transaction(write=True) as connection:
        connection.execute(schema.handicaps.delete())
    assert watch.states(2) == ["quiet"] and watch.spent == 20
    watch.settings["watch"]["epsilon"] = 5
    assert watch.states(3) == ["quiet"] and watch.spent == 25 and len(watch.rows(schema.handicaps)) == 1


def test_a_night_that_fails_or_cannot_be_paid_opens_no_round(watch):
    watch.nights(0)
    assert watch.run(1).returncode == 5 and watch.spent == 0
    (watch.folder / "visits/2026-03-01.csv").write_bytes(b"PK\x03\x04 and no more")
    assert watch.run(1).returncode == 2 and watch.spent == 0
    watch.visits["budget"] = {"epsilon": 15}
    watch.nights(1, 2, shift=30)
    assert watch.states(1) == ["alarm"]
    assert watch.run(2).returncode == 3 and watch.spent == 10


@pytest.mark.parametrize("unit", [None, "id"])
def test_a_record_that_may_be_in_both_samples_doubles_the_noise(watch, unit):
    if unit is None:
        del watch.visits["unit"]
        watch.drift["y"]["columns"] = ["age"]
    watch.nights(0, 1)
    (check,) = watch.run(1).checks
    # Of ε = 10, two thirds are the alarm's, and three quarters of those are ε₂.
    scale = 2 / float(Fraction(10 * 2 * 3, 3 * 4)) * 1.25 * (1 if unit else 2)
    assert check["result"]["noise_scale"] == pytest.approx(scale, rel=1e-4) and watch.spent == 10


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda watch: watch.drift.update(epsilon=1), "epsilon does not apply in a watch"),
        (lambda watch: watch.drift.update(alpha=0.01), "false_alarms_per_year"),
        (lambda watch: watch.settings.pop("watch"), "needs the price of an alarm"),
        (lambda watch: watch.drift.update(watch=False, epsilon=1), "no check has watch = true"),
        (lambda watch: watch.visits.update(partitioned=True), "Remove partitioned"),
        (lambda watch: watch.add_check("people", unit=watch.visits.pop("unit")), "only some have a unit"),
        (lambda watch: watch.drift.update(every="weekly"), "'weekly' is unknown"),
        (lambda watch: watch.drift.update(by={"wards": ["north"]}), "Did you mean 'ward'"),
        (lambda watch: watch.drift.update(by=["ward"]), "list its values"),
        (
            lambda watch: (
                watch.drift.update(test="mmd", n_permutations=10**7),
                watch.visits.pop("bounds"),
                watch.settings["watch"].update(false_alarms_per_year=1),
            ),
            "cannot estimate scales",
        ),
    ],
)
def test_a_wrong_watch_is_refused_before_any_charge(watch, change, words):
    watch.nights(0, 1)
    change(watch)
    done = watch.run(1)
    assert done.returncode == 2 and words in done.stderr
    assert not (watch.folder / "ledger.db").exists() or not watch.rows(schema.charges)


def test_ack_says_what_is_open(watch):
    watch.nights(0)
    watch.nights(1, shift=30)
    assert (
        "Open now: none" in watch.ack().stderr and "Did you mean 'drift'" in watch.ack(check="drfit").stderr
    )
    watch.run(1)
    for flags in (["--column", "stay"], ["--since", "2026-03-02"]):
        assert "drift since 2026-03-01 (column age)" in watch.ack(*flags).stderr
    assert "is before the alarm" in watch.ack("--through", "2026-02-01").stderr
    assert "The data of 2026-03-01 no longer counts as usual" in watch.ack("--column", "AGE").stdout
    assert json.dumps(watch.rows(schema.incidents)[0].last_date, default=str) == '"2026-03-01"'
