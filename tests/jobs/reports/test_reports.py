import json
import logging
from html.parser import HTMLParser

import numpy as np
import pytest


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.titles, self.text = set(), set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}
        self.titles += [value for name, value in attributes if name == "title"]

    def handle_data(self, data):
        self.text += data


def events(hook):
    return [body["event"] for body in hook.bodies]


def test_the_page_shows_decisions_budget_and_guarantee(project, cli, monkeypatch):
    monkeypatch.setattr("dpstats_jobs._budgets.balances.today", lambda: project.day(4))
    project.nights(1, 3, shift=40)
    project.run(1, 3)
    page = Page(project.folder / "reports/nightly/report.html")
    assert page.titles == ["2026-03-01: rejected", "2026-03-02: data missing", "2026-03-03: rejected"]
    for words in ("2026-03-03: 1 of 1 check rejected", "Spent ε = 2 of ε = 100", "runs out on 2026-06-10"):
        assert words in page.text
    assert "(ε = 2, δ = 0)-differentially private" in page.text and "all of dataset reference" in page.text
    assert not page.tags & {"script", "link", "img"} and not page.attributes & {"src", "href"}
    period = cli("report", project.file, "--to", "2026-03-02").stdout.strip()
    assert Page(project.folder / period).titles == page.titles[:2]
    assert Page(project.folder / "reports/nightly/report.html").titles == page.titles


def test_a_job_that_never_ran_has_a_page(project, cli):
    assert "No decisions yet" in Page(project.folder / cli("report", project.file).stdout.strip()).text
    assert not (project.folder / "ledger.db").exists()


def test_a_marker_in_the_data_gets_out_nowhere(project, cli, hook, caplog):
    caplog.set_level(logging.DEBUG)
    project.settings["notify"] = {"webhook": hook.url, "low_budget_nights": 1000}
    project.visits["unit"] = "id"
    project.drift |= {"explain_epsilon": 1, "effect_epsilon": 1}
    marked = {
        "age": [77.31415926] * 300,
        "ward": ["ZEBRAFISH"] * 300,
        "id": [f"QUOKKA{n}" for n in range(300)],
    }
    project.nights(1, **marked)
    (project.folder / "visits/2026-03-03.csv").write_text(
        "age,stay,ward,id\n" + "77.31415926,1,a,b\n" * 50 + "1,2,ZEBRAFISH,3,4,5\n"
    )
    commands = [
        project.run(1, 2),
        cli("run", project.file, "--date", "2026-03-01"),
        cli("ledger", project.file),
    ]
    failed = project.run(3)
    assert failed.returncode == 2 and set(events(hook)) == {"reject", "missing", "failed", "budget_low"}
    files = [project.folder / "ledger.db", *project.folder.glob("reports/*/*")]
    outputs = [path.read_bytes().decode("latin-1") for path in files]
    outputs += [done.stdout + done.stderr for done in commands] + [
        failed.stdout,
        json.dumps(hook.bodies),
        caplog.text,
    ]
    assert len(files) == 3
    for marker in ("31415926", "77.314", "zebrafish", "quokka"):
        assert not any(marker in output.lower() for output in outputs)


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("numeric", ["1"] * 99 + ["it's ZEBRAFISH"]),
        (None, ["1"] * 99 + ["ZEBRAFISH"]),
        ("datetime", ["01/02/1931"] * 100),
    ],
)
def test_a_reader_s_complaint_names_the_line_but_not_the_cell(project, kind, cells):
    project.nights(1, rows=100, odd=cells)
    project.visits["kinds"] = {"odd": kind} if kind else {}
    project.drift |= {"test": "hsic", "x": {"dataset": "visits", "columns": ["odd"]}}
    log = project.run().stderr
    assert "2026-03-01.csv, line" in log and "ZEBRAFISH" not in log and "1931" not in log


@pytest.mark.parametrize(
    "name",
    ['"><script>alert(1)</script>{{ 7*7 }}', "'; DROP TABLE dpstats_runs; -- %s :x", "../../../out", ".."],
)
def test_names_stay_text_and_files_stay_inside(project, hook, address, tmp_path, name):
    project.table("reference.csv", **{name: range(300)})
    project.nights(1, shift=40, **{name: range(300)})
    project.settings |= {"name": name, "ledger": str(address), "notify": {"webhook": hook.url}}
    project.settings["datasets"][name] = project.settings["datasets"].pop("visits")
    project.drift |= {"name": name, "y": {"dataset": name, "columns": ["age", name]}, "scale": {name: 1000}}
    project.ledger(f"--grant={name}=1", f"--reason={name}")
    before = set(tmp_path.rglob("*"))
    assert [check["name"] for check in project.run(1, None, f"--revision={name}").checks] == [name]
    written = [
        path
        for path in set(tmp_path.rglob("*")) - before
        if path.is_file() and "ledger" not in str(path.parent)
    ]
    assert len(written) == 2 and {path.parent.parent for path in written} == {project.folder / "reports"}
    page = Page(next(path for path in written if path.suffix == ".html"))
    assert "script" not in page.tags and page.text.count(name) >= 6 and name in page.titles[0]
    assert hook.bodies[0]["job"] == name and "<" not in hook.bodies[0]["text"] and project.spent == 1


def test_each_event_is_sent_once(project, hook):
    project.settings["notify"], project.visits["budget"] = {"webhook": hook.url}, {"epsilon": 8}
    project.nights(1, 2, shift=40)
    for night in (1, 1, 3, 3):
        project.run(night)
    assert events(hook) == ["reject", "missing"]
    project.run(2)
    assert events(hook)[2:] == ["reject", "budget_low"] and hook.bodies[-1]["datasets"][0]["nights_left"] == 6


def test_only_the_chosen_events_are_sent(project, hook):
    project.settings["notify"] = {"webhook": hook.url, "on": ["failed"]}
    project.nights(1, shift=40)
    project.run(1, 2)
    project.visits["budget"] = {"epsilon": 1}
    assert project.run(2).returncode == 3
    project.settings["ledger"] = "reference.csv"
    assert project.run(2).returncode == 1
    assert events(hook) == ["failed", "failed"]


@pytest.mark.parametrize(
    ("answers", "posts", "delivered"),
    [([503, 429], 3, True), ([None], 2, True), ([500] * 3, 3, False), ([404], 1, False), ([302], 1, False)],
)
def test_a_failing_webhook_loses_nothing(project, hook, answers, posts, delivered):
    project.settings["notify"] = {"webhook": hook.url, "timeout": 1}
    project.nights(1, shift=40)
    hook.answers += answers
    done = project.run()
    assert (done.returncode, len(hook.bodies)) == (0, posts) and "secret-token" not in done.stderr
    assert ("webhook did not take" not in done.stderr) == delivered
    assert (project.folder / "reports/nightly/2026-03-01.json").exists()
    assert project.run().checks[0]["replayed"] and len(hook.bodies) == posts + (not delivered)
    assert len({body["id"] for body in hook.bodies}) == 1


def test_a_webhook_that_is_not_there(project, hook, closed_port):
    project.settings["notify"] = {"webhook": f"http://127.0.0.1:{closed_port}/secret-token"}
    project.nights(1, shift=40)
    done = project.run()
    assert done.returncode == 0 and "refused" in done.stderr and "secret-token" not in done.stderr


def test_an_array_confirms_no_header(project):
    np.save(project.folder / "reference.npy", np.arange(120.0).reshape(60, 2))
    rows = "".join(f"{row},{row % 7}\n" for row in range(50))
    (project.folder / "visits.csv").write_text(f"ZEBRAFISH refused,ZEBRAFISH unknown\n{rows}")
    project.settings["datasets"] = {
        "reference": {"path": "reference.npy", "public": True},
        "visits": {"path": "visits.csv", "budget": {"epsilon": 100}},
    }
    project.drift["explain_epsilon"] = 1
    done = project.run()
    assert done.returncode == 0 and "ZEBRAFISH" not in done.stdout + done.stderr
    files = [project.folder / "ledger.db", *project.folder.glob("reports/*/*")]
    assert not any(b"ZEBRAFISH" in path.read_bytes() for path in files)


def test_a_first_record_that_passes_for_a_header_is_not_published(project):
    rows = "".join(f"name {row},flu,{row % 2}\n" for row in range(50))
    (project.folder / "visits.csv").write_text(f"ZEBRAFISH a,ZEBRAFISH b,ZEBRAFISH c\n{rows}")
    visits = {"path": "visits.csv", "budget": {"epsilon": 100}}
    project.settings["datasets"]["visits"] = visits

    mismatched = project.run()
    assert mismatched.returncode == 2 and "ZEBRAFISH" not in mismatched.stderr

    project.drift |= {"x": "visits", "explain_epsilon": 1}
    done = project.run()
    assert "(#1, #2, #3)" in done.checks[0]["subject"] and "no_header" in done.stderr
    assert done.checks[0]["result"]["column"] in ("#1", "#2", "#3")
    files = [project.folder / "ledger.db", *project.folder.glob("reports/*/*")]
    assert not any(b"ZEBRAFISH" in path.read_bytes() for path in files)
    assert "ZEBRAFISH" not in done.stdout + done.stderr

    visits["kinds"] = {"age": "numeric"}
    assert "ZEBRAFISH" not in project.run().stderr
    visits["kinds"] = {"ZEBRAFISH a": "categorical"}
    assert "ZEBRAFISH c" in project.run().checks[0]["subject"]
