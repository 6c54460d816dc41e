"""What version 0.1.0 stored must go on working. Never regenerate the files in v0_1_0/.

That version wrote them, on generated data, by running job.toml for these dates of March 2026:

1. A run whose notice was delivered. Its file of `labs` was a link to archive/first.csv.
2. A run through `submit --via local`, and then a revision, both without a webhook. A grant followed.
3. A night without data, whose notice was delivered.
4. A run that was killed in its first check.

Only the folder, the digests of paths in it and the host's name were replaced, by placeholders.
"""

import json
import shutil
from pathlib import Path

import pytest

import dpstats_jobs
from tests.released.documents import as_far_as, in_format_2

RELEASED = Path(__file__).with_name("v0_1_0")
RUNS = [("2026-03-01", None), ("2026-03-02", None), ("2026-03-02", "corrected")]


def stored(name):
    return json.loads((RELEASED / name).read_text(encoding="utf-8"))


def assert_balances_unchanged(ask):
    expected = stored("balances.json")  # It leaves out `runs_out`, which moves with today's date.
    assert as_far_as(expected, ask("ledger")) == expected


def amounts(ask, kind):
    visits, stays, labs = (dataset[kind] for dataset in ask("ledger")["datasets"])
    return visits["epsilon"], stays["rho"], labs["epsilon"]


def test_the_ledger_opens_with_the_same_balances(ask, cli, old):
    assert_balances_unchanged(ask)
    assert "Approved for March" in cli("ledger", old.job).stdout


@pytest.mark.parametrize(("day", "revision"), RUNS)
def test_an_old_date_replays_at_no_charge(ask, old, day, revision):
    name = ".".join(filter(None, [day, revision, "json"]))
    release, file = stored(f"releases/{name}"), old.folder / "reports" / "released" / name
    release["checks"] = list(map(in_format_2, release["checks"]))
    checks = [{**check, "replayed": True} for check in release["checks"]]
    for check in checks:
        del check["released_at"]
    printed = ask("run", "--date", day, *(["--revision", revision] if revision else []))
    assert as_far_as(checks, printed["checks"]) == checks

    file.unlink()  # It must come back from the ledger alone.
    result = dpstats_jobs.run(old.job, day, revision=revision)
    assert as_far_as(checks, result.to_dict()["checks"]) == checks
    assert as_far_as(release, json.loads(file.read_bytes())) == release
    assert_balances_unchanged(ask)


@pytest.mark.parametrize("day", ["2026-03-03", "2026-03-05"], ids=["missing", "new"])
def test_another_date_is_charged_on_top(ask, old, day):
    assert amounts(ask, "spent") == pytest.approx((4 * 4.1, 4 * 0.05, 0.6))
    old.arrive(day)
    assert [check["replayed"] for check in ask("run", "--date", day)["checks"]] == [False] * 3
    assert amounts(ask, "spent") == pytest.approx((5 * 4.1, 5 * 0.05, 0.6))


def test_a_partition_remembers_what_its_date_has_spent(ask, old):
    old.arrive("2026-03-02")
    ask("run", "--date", "2026-03-02", "--revision", "third")
    assert amounts(ask, "spent")[2] == pytest.approx(0.9)
    ask("run", "--date", "2026-03-02", "--revision", "fourth", status=3)


def test_the_unfinished_run_uses_its_reservation(ask, old):
    spent = amounts(ask, "spent")
    assert amounts(ask, "held")[:2] == pytest.approx((4.1, 0.05))
    old.arrive("2026-03-04")
    assert [check["replayed"] for check in ask("run", "--date", "2026-03-04")["checks"]] == [False] * 3
    assert (amounts(ask, "spent"), amounts(ask, "held")) == (spent, (0, 0, 0))


def test_a_file_stays_claimed_by_its_date(ask, old):
    old.arrive("2026-03-05")
    (link := old.folder / "labs" / "2026-03-05.csv").unlink()
    link.symlink_to(old.table("archive/first.csv", seed=1))
    ask("run", "--date", "2026-03-05", status=2)
    assert_balances_unchanged(ask)


def test_a_budget_keeps_its_unit(cli, old):
    old.arrive("2026-03-05")
    old.job.write_text(old.job.read_text().replace('unit = "patient"', ""))
    done = cli("run", old.job, "--date", "2026-03-05")
    assert done.returncode == 2 and "patient" in done.stderr


def test_a_budget_is_found_by_its_path_under_other_names(ask, old):
    spent = amounts(ask, "spent")
    old.job.write_text(old.job.read_text().replace('name = "released"', 'name = "renamed"'))
    assert amounts(ask, "spent") == spent


def test_only_the_undelivered_notice_is_sent(ask, notices):
    ask("run", "--from", "2026-03-01", "--to", "2026-03-03", status=5)
    expected = stored("notice.json")
    del expected["text"]  # It is for people, and may be reworded.
    assert as_far_as([expected], notices) == [expected]
    assert notices[0]["text"]


def test_the_report_shows_the_old_history(ask):
    page = Path(ask("report")["report"]).read_text(encoding="utf-8")
    for text in ("drift", "age-and-stay", "wards", "2026-03-01", "2026-03-03", "Approved for March"):
        assert text in page


def test_an_old_submission_has_its_status(ask):
    expected = stored("status.json")
    assert as_far_as(expected, ask("status")) == expected
    assert as_far_as([expected], ask("status", "--all")["submissions"]) == [expected]
    assert "2026-03-02  drift: REJECTED" in ask("logs")["log"]


def test_a_study_goes_on_from_its_old_counts(cli, tmp_path):
    shutil.copy(RELEASED / "runs.json", tmp_path)
    study = ["--panels", "mmd_power_vary_n_appendix", "--points", 1, "--methods", "dp"]
    study += ["--n-permutations", 19, "--engine", "threads", "--workers", 1, "--output", tmp_path]
    ((_, tally),) = stored("runs.json")["cells"]
    done = cli("reproduce", *study, "--runs", 1, "--json")  # Fewer than are stored, so it draws nothing.
    assert done.returncode == 0, done.stderr
    assert as_far_as([tally], json.loads(done.stdout)["results"]) == [tally]
