"""What version 0.2.0 stored must go on working. Never regenerate the files in v0_2_0/.

That version wrote them on the last day of 2026, on generated data, by running job.toml for March 2026:

2. A Monday, on which every check ran.
3. An alarm for `stay`, which was acknowledged.
4. An alarm for `ward`, which was acknowledged with `--rebase`.
5. An alarm for `age`, which is still open. Only this date's notice was not delivered.
6. A quiet night through `submit --via local`, whose round is still open. A grant followed.

Only the folder, the digests of paths in it and the host's name were replaced, by placeholders.
A quiet night here is 0.2 of 600 people below its threshold, and a fault as far above, so that at ε = 4 the
noise turns a decision with a chance below 1e-9.
"""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from dpstats_jobs._ledger import periods
from tests.released.documents import as_far_as, in_format_2

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")


@pytest.fixture
def release():
    return "v0_2_0"


@pytest.fixture(autouse=True)
def set_clock(monkeypatch):
    def set_to(*time):
        monkeypatch.setattr(periods, "clock", lambda _: datetime(*time, tzinfo=UTC))

    set_to(2026, 12, 31, 12)
    return set_to


@pytest.fixture
def night(ask, old):
    """The drift check's decision for a new date, whose earlier dates are there."""

    def run(day, **changes):
        for earlier in range(1, day):
            old.visits(earlier)
        old.visits(day, **changes)
        return ask("run", "--date", f"2026-03-{day:02}")["checks"][0]

    return run


def assert_balances_unchanged(ask, old):
    expected = old.stored("balances.json")  # It leaves out the forecasts, which move with today's date.
    assert as_far_as(expected, ask("ledger")) == expected


def handicaps(old):
    with closing(sqlite3.connect(old.folder / "ledger.db")) as connection:
        return connection.execute("SELECT round_key, handicap FROM dpstats_handicaps").fetchall()


def spent(ask):
    return [dataset["spent"]["epsilon"] for dataset in ask("ledger")["datasets"]]


def test_the_ledger_opens_with_the_same_balances(ask, old):
    assert_balances_unchanged(ask, old)


def test_a_budget_renews_after_the_period_of_its_old_charges(ask, set_clock):
    set_clock(2027, 1, 1, 12)
    assert spent(ask) == [18.5, 18.5, 0, 0]


@pytest.mark.parametrize("day", [f"2026-03-0{day}" for day in range(2, 7)])
def test_an_old_date_replays_from_the_ledger_alone(ask, old, day):
    release, file = old.stored(f"releases/{day}.json"), old.releases / f"{day}.json"
    release["checks"] = list(map(in_format_2, release["checks"]))
    checks = [{**check, "replayed": True} for check in release["checks"]]
    for check in checks:
        del check["released_at"]
    file.unlink()
    printed = [check for check in ask("run", "--date", day)["checks"] if check["state"] != "skipped"]
    assert as_far_as(checks, printed) == checks
    assert as_far_as(release, json.loads(file.read_bytes())) == release
    assert_balances_unchanged(ask, old)


def test_the_open_round_goes_on_with_its_handicap(ask, old, night):
    before = handicaps(old)
    assert night(7)["state"] == "quiet"
    assert len(before) == 1 and handicaps(old) == before
    assert_balances_unchanged(ask, old)


def test_the_open_round_has_paid_for_one_alarm(ask, old, night):
    assert night(7, stay=20)["finding"]["column"] == "stay"  # Its old incident was acknowledged.
    assert (spent(ask)[0], handicaps(old)) == (18.5, [])
    night(8)
    assert spent(ask)[0] == 22.5


def test_the_open_incident_still_mutes_its_column(night):
    check = night(7, age=100)
    assert (check["state"], check["muted"]) == ("quiet", True)


def test_only_the_open_incident_is_left_to_acknowledge(cli, old, night):
    done = cli("ack", old.job, "drift")
    assert done.returncode == 0, done.stderr
    assert "2026-03-05" in done.stdout and "age" in done.stdout
    assert "stay" not in done.stdout and "ward" not in done.stdout
    assert night(7)["finding"]["column"] == "age"  # Its bad dates are no baseline.


def test_old_acknowledgements_still_choose_the_baseline(ask, old):
    """The acknowledged 3rd is passed over, and the rebased 4th serves."""
    for day in range(1, 7):
        old.visits(day)
    for day, baseline in [("2026-03-04", "2026-03-02"), ("2026-03-05", "2026-03-04")]:
        check = ask("run", "--date", day, "--revision", "again")["checks"][0]
        assert f"visits of {baseline}" in check["subject"]


def test_every_kind_of_check_is_charged_on_top(ask, old, night):
    old.weekly()
    night(9, wards=["east"] * 18 + ["north", "south"])
    names = [check["name"] for check in json.loads((old.releases / "2026-03-09.json").read_bytes())["checks"]]
    assert set(names) >= {"drift", "wards", "paid", "copies", "counts", "model"}
    assert spent(ask) == [21, 21, 8, 8]


def test_a_named_budget_is_found_from_another_job(ask, old):
    old.job.write_text(old.job.read_text().replace('name = "watched"', 'name = "renamed"'))
    assert spent(ask) == [18.5, 18.5, 4, 4]


def test_only_the_undelivered_notice_is_sent(ask, old, notices):
    ask("run", "--from", "2026-03-02", "--to", "2026-03-06")
    expected = old.stored("notice.json")
    del expected["text"]  # It is for people, and may be reworded.
    assert as_far_as([expected], notices) == [expected]


def test_the_report_shows_the_old_incidents(ask):
    page = Path(ask("report")["report"]).read_text(encoding="utf-8")
    for text in ("The export was mended", "The wards were merged", "2026-03-05", "Approved for March"):
        assert text in page


def test_an_old_submission_has_its_status(ask, old):
    expected = old.stored("status.json")
    assert as_far_as(expected, ask("status")) == expected
    assert "2026-03-06  drift: not rejected" in ask("logs")["log"]
