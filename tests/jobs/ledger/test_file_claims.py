"""Links, archives, moves and odd paths must not lead two budgets, or two dates, to one file."""

import os
import shutil
import zipfile

import numpy as np
import pytest
import zarr

from dpstats_jobs._inputs import sources


def use_stores(project, *nights, zarr_format=3):
    """Zarr stores for the reference and for these nights, which are partitions."""
    for seed, name in enumerate(["reference", *(f"visits/{project.day(night)}" for night in nights)]):
        rows = np.random.default_rng(seed).random((300, 2))
        zarr.create_array(project.folder / f"{name}.zarr", data=rows, zarr_format=zarr_format)
    project.settings["datasets"] = {
        "reference": {"path": "reference.zarr", "public": True},
        "visits": {"path": "visits/{date}.zarr", "partitioned": True, "budget": {"epsilon": 1}},
    }


def zip_visits(project, name, seed=0):
    project.table("visits.csv", seed=seed)
    with zipfile.ZipFile(project.folder / f"{name}.zip", "w") as archive:
        archive.write(project.folder / "visits.csv", "visits.csv")


@pytest.mark.parametrize("path", ["${MONTHLY}", "visits/{date:%d}/../{date:%Y-%m}.csv"])
def test_the_days_of_a_monthly_file_get_no_budgets_of_their_own(project, monkeypatch, path):
    monkeypatch.setenv("MONTHLY", "visits/{date:%Y-%m}.csv")
    project.table("visits/2026-03.csv")
    project.visits |= {"path": path, "partitioned": True, "budget": {"epsilon": 1}}
    done = project.run(1, 2)
    assert (done.returncode, done.checks) == (2, []) and "one day" in done.stderr


def test_a_link_to_another_date_gets_no_budget_of_its_own(project):
    project.nights(1)
    project.table("store/object.csv")
    (project.folder / "visits/2026-03-02.csv").symlink_to("../store/object.csv")
    (project.folder / "visits/2026-03-03.csv").symlink_to("2026-03-01.csv")
    project.visits |= {"partitioned": True, "budget": {"epsilon": 1}}
    done = project.run(1, 3)
    assert (done.returncode, len(done.checks)) == (2, 2) and "another date's data" in done.stderr


def test_another_century_gets_no_budget_of_its_own(project, cli):
    project.table("visits/260301.csv")
    project.visits |= {"path": "visits/{date:%y%m%d}.csv", "partitioned": True, "budget": {"epsilon": 1}}
    assert project.run().returncode == 0
    done = cli("run", project.file, "--date", "2126-03-01")
    assert done.returncode == 2 and "another date's data" in done.stderr


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
@pytest.mark.parametrize(
    ("path", "file"),
    [
        ("visits/{date}.csv", "visits/{date}.csv"),
        ("visits/{date}", "visits/{date}/all.csv"),
        ("visits/{date}/*.csv", "visits/{date}/all.csv"),
        ("file://{folder}/visits/{date}.csv", "visits/{date}.csv"),
        ("visits/**/{date}.csv", "visits/a/{date}.csv"),
        ("visits/**/{date}/*.csv", "visits/a/b/{date}/all.csv"),
        ("visits/{date}/**/p???.csv", "visits/{date}/a/p[1].csv"),
        ("visits/export[{date}].csv", "visits/export[{date}].csv"),
        ("visits/*{date}*.csv", "visits/export[{date}].csv"),
    ],
)
def test_partitions_linked_to_one_file_do_not_each_get_a_budget(project, link, path, file):
    project.visits |= {"partitioned": True, "path": path.format(date="{date}", folder=project.folder)}
    project.table("latest.csv")
    for number, status in ((1, 0), (2, 2)):
        place = project.folder / file.format(date=project.day(number))
        place.parent.mkdir(parents=True, exist_ok=True)
        getattr(place, link)(project.folder / "latest.csv")
        done = project.run(number)
        assert done.returncode == status
    assert "another date's data" in done.stderr


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_links_are_seen_where_a_folder_has_brackets_and_the_path_a_wildcard(project, link):
    share = project.folder / "share[prod]"
    project.table(share / "2026-03-01/a.csv")
    (project.folder / "visits").symlink_to(share)
    project.visits |= {"path": "visits/{date}/*.csv", "partitioned": True}
    assert project.run().returncode == 0
    (share / "2026-03-02").mkdir()
    link((share / "2026-03-01/a.csv").rename(share / "2026-03-01/b.csv"), share / "2026-03-02/a.csv")
    done = project.run(2)
    assert (done.returncode, done.checks) == (2, []) and "another date's data" in done.stderr


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_partitions_may_share_a_stores_metadata_but_not_its_chunks(project, link, zarr_format):
    first, second, third = (project.folder / f"visits/{project.day(night)}.zarr" for night in (1, 2, 3))
    use_stores(project, 1, 2, zarr_format=zarr_format)
    metadata = "zarr.json" if zarr_format == 3 else ".zarray"
    (second / metadata).unlink()
    link(first / metadata, second / metadata)
    assert project.run(1, 2).returncode == 0
    shutil.copytree(first, third, copy_function=link)
    done = project.run(3)
    assert (done.returncode, done.checks) == (2, []) and "another date's data" in done.stderr


@pytest.mark.parametrize("target", ["stray", "zarr.json/below", "../2026-02-01.zarr/gone"])
def test_a_broken_link_in_a_store_is_no_other_dates_data(project, target):
    use_stores(project, 1)
    (project.folder / "visits/2026-03-01.zarr/stray").symlink_to(target)
    assert project.run().returncode == 0


def test_links_that_arrive_while_a_window_is_opened_are_seen(project, monkeypatch):
    project.nights(1)
    project.table("late.csv")
    os.link(project.folder / "visits/2026-03-01.csv", project.folder / "backup.csv")
    open_tables = sources.open_tables

    def arriving(paths, options, **more):
        (path,) = paths
        if path.endswith("2026-03-02.csv") and not os.path.exists(path):
            for night in (2, 3):
                os.link(project.folder / "late.csv", project.folder / f"visits/{project.day(night)}.csv")
        return open_tables(paths, options, **more)

    monkeypatch.setattr(sources, "open_tables", arriving)
    project.visits["partitioned"] = True
    project.drift["y"]["days"] = [-2, 0]
    done = project.run(3)
    assert (done.returncode, done.checks) == (2, []) and "another date's data" in done.stderr


def test_partitions_are_not_read_through_a_layer_that_hides_their_links(project):
    project.table("2026-03-01/visits.csv")
    project.visits |= {"path": f"dir://visits.csv::file://{project.folder}/{{date}}", "partitioned": True}
    done = project.run()
    assert (done.returncode, project.spent) == (2, 0) and "Give the whole path" in done.stderr


@pytest.mark.parametrize(
    "recent",
    [
        {"path": "recent/{date}.csv"},
        {"path": "recent/*.csv"},
        {"path": "recent", "public": True, "budget": None},
    ],
)
@pytest.mark.parametrize("order", [("visits", "recent"), ("recent", "visits")])
def test_a_link_leads_no_second_budget_to_a_file(project, recent, order):
    project.nights(1)
    (project.folder / "recent").mkdir()
    (project.folder / "recent/2026-03-01.csv").symlink_to("../visits/2026-03-01.csv")
    project.settings["datasets"]["recent"] = {k: v for k, v in (project.visits | recent).items() if v}
    project.drift["y"] = order[0]
    project.add_check("again", y=order[1])
    done = project.run()
    assert (done.returncode, done.checks, project.spent) == (2, [], 0) and "another budget" in done.stderr


def test_a_file_that_was_read_through_a_link_keeps_its_budget(project):
    project.table("store.csv")
    (project.folder / "visits").mkdir()
    (project.folder / "visits/2026-03-01.csv").symlink_to("../store.csv")
    assert project.run().returncode == 0
    project.settings["datasets"]["store"] = {**project.visits, "path": "store.csv"}
    project.drift["y"] = "store"
    assert "another budget" in project.run().stderr


def test_a_linked_job_folder_charges_the_file_that_it_reads(project, new_project, cli):
    project.nights(1)
    project.settings["ledger"] = str(project.folder / "ledger.db")
    project.run()
    other = new_project("project/releases/1")
    other.settings |= {"name": "other", "ledger": project.settings["ledger"]}
    other.visits["path"] = "../visits/{date}.csv"
    (project.folder / "current").symlink_to("releases/1")
    assert cli("run", project.folder / "current" / other.file.name, "--date", project.day(1)).returncode == 0
    assert project.spent == 2


@pytest.mark.parametrize(
    ("file", "paths"),
    [
        ("03-04-2026.csv", {"2026-03-04": "{date:%m-%d-%Y}.csv", "2026-04-03": "{date:%d-%m-%Y}.csv"}),
        ("2026-03-04_sent_2026-03-05.csv", {"2026-03-04": "*{date}*.csv", "2026-03-05": "*{date}*.csv"}),
    ],
)
def test_a_partitioned_file_is_charged_to_one_date_only(project, cli, file, paths):
    project.table(f"visits/{file}")
    statuses = []
    for day, path in paths.items():
        project.visits |= {"path": f"visits/{path}", "partitioned": True}
        statuses.append((done := cli("run", project.file, "--date", day)).returncode)
    assert statuses == [0, 2] and "was charged to 2026-03-04" in done.stderr


def test_a_run_that_cost_nothing_claims_no_file(project, cli):
    project.table("visits/03-04-2026.csv")
    project.table("visits/01-01-2026.csv")
    project.visits |= {"path": "visits/{date:%m-%d-%Y}.csv", "partitioned": True}
    assert cli("run", project.file, "--date", "2026-01-01").returncode == 0
    project.drift["y"]["where"] = {"ward": "nowhere"}
    assert cli("run", project.file, "--date", "2026-03-04").returncode == 2
    del project.drift["y"]["where"]
    project.visits["path"] = "visits/{date:%d-%m-%Y}.csv"
    assert cli("run", project.file, "--date", "2026-04-03").returncode == 0


def test_a_shared_budget_follows_each_of_its_names(project):
    project.nights(1, 2)
    project.settings["datasets"] = {"first": dict(project.visits), **project.settings["datasets"]}
    project.run()
    del project.settings["datasets"]["first"]
    (project.folder / "visits").rename(project.folder / "moved")
    project.visits["path"] = "moved/{date}.csv"
    assert project.run(2).returncode == 0 and project.spent == 2


def test_a_link_to_a_date_that_was_charged_before_a_move_is_refused(project):
    project.nights(1)
    project.visits["partitioned"] = True
    project.run()
    (project.folder / "visits").rename(project.folder / "moved")
    (project.folder / "moved/2026-03-02.csv").symlink_to("2026-03-01.csv")
    project.visits["path"] = "moved/{date}.csv"
    assert "another date's data" in project.run(2).stderr


def test_data_that_moves_in_with_another_budget_is_refused(project):
    project.nights(1)
    project.table("other/a.csv")
    project.settings["datasets"]["other"] = {**project.visits, "path": "other"}
    project.add_check("other", y="other")
    project.run()
    (project.folder / "visits/2026-03-01.csv").rename(project.folder / "other/b.csv")
    project.visits["path"] = "other/b.csv"
    done = project.run(2)
    assert (done.returncode, done.checks) == (2, []) and "If its data has moved" in done.stderr


def test_files_of_one_name_in_two_archives_are_two_files(project):
    for number, name in enumerate(("north", "south")):
        zip_visits(project, name, seed=number)
        path = f"zip://visits.csv::{project.folder}/{name}.zip"
        project.settings["datasets"][name] = {**project.visits, "path": path}
    project.drift |= {"x": "north", "y": "south"}
    assert len(project.run().checks[0]["charged"]) == 2


def test_a_night_that_failed_on_a_stray_link_does_not_keep_its_file(project):
    project.nights(1)
    project.run()
    project.table("other.csv")
    (project.folder / "visits/2026-03-02.csv").symlink_to("../other.csv")
    project.drift["y"] = {"dataset": "visits", "where": "stay > 1000"}
    assert project.run(2).returncode == 2
    project.settings["datasets"]["other"] = {**project.visits, "path": "other.csv"}
    project.drift["y"] = {"dataset": "other", "columns": ["age"]}
    assert project.run(2).returncode == 0


def test_a_public_link_to_private_data_is_refused_before_its_cells_are_read(project):
    project.nights(1)
    with (project.folder / "visits/2026-03-01.csv").open("a") as file:
        file.write("MARKER,3.0,north\n")
    (project.folder / "open").mkdir()
    (project.folder / "open/a.csv").symlink_to("../visits/2026-03-01.csv")
    project.settings["datasets"]["reference"]["path"] = "open"
    done = project.run()
    assert "another budget" in done.stderr and "MARKER" not in done.stderr


def test_a_public_link_to_a_private_file_without_a_header_shows_no_cell(project):
    project.nights(1)
    (project.folder / "visits/2026-03-01.csv").write_text("MARKER,flu,north\n" + "Bob,flu,south\n" * 300)
    (project.folder / "open").mkdir()
    (project.folder / "open/a.csv").symlink_to("../visits/2026-03-01.csv")
    project.settings["datasets"]["reference"]["path"] = "open"
    done = project.run()
    assert done.returncode == 2 and "MARKER" not in done.stderr


@pytest.mark.parametrize("cache", ["simplecache", "filecache://", "blockcache", "cached"])
def test_a_cache_that_could_give_every_date_one_file_is_refused(project, cache):
    project.nights(1)
    project.visits["path"] = f"{cache}::file://{project.folder}/visits/{{date}}.csv"
    done = project.run()
    assert done.returncode == 2 and f"Remove {cache.removesuffix('://')} from the path" in done.stderr
    assert project.spent == 0


@pytest.mark.parametrize("chain", ["zip://visits.csv::", "zip::file://"])
def test_partitions_may_be_archives_but_not_links_to_one_another(project, chain):
    for night in (1, 2):
        zip_visits(project, project.day(night), seed=night)
    (project.folder / "2026-03-03.zip").symlink_to("2026-03-01.zip")
    project.visits |= {"path": f"{chain}{project.folder}/{{date}}.zip", "partitioned": True}
    done = project.run(1, 3)
    assert len(done.checks) == 2 and "another date's data" in done.stderr


def test_another_spelling_of_an_archive_leads_no_second_budget_to_it(project):
    zip_visits(project, "2026-03-01")
    project.visits["path"] = f"zip://visits.csv::{project.folder}/{{date}}.zip"
    assert project.run().returncode == 0
    (project.folder / "open").mkdir()
    (project.folder / "open/2026-03-01.zip").symlink_to("../2026-03-01.zip")
    project.settings["name"] = "second"
    project.visits["path"] = f"zip::file://{project.folder}/open/{{date}}.zip"
    done = project.run()
    assert (done.returncode, done.checks) == (2, []) and "another budget" in done.stderr
