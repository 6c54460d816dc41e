import re
import shlex
import subprocess
import sys
from html import unescape

import pytest

import dpstats
import dpstats_jobs
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.ledger import Ledger


def source(project):
    return (project.folder / project.cli("report", project.file).stdout.strip()).read_text(encoding="utf-8")


def text(project):
    return " ".join(unescape(re.sub("<[^>]*>", " ", source(project).split("<body>")[1])).split())


def nights(project):
    return re.findall(r'title="2026-03-(\d\d: [^"]*)"', source(project))


def bar(project):
    return float(re.search(r"width: ([\d.]+)%", source(project).split("<body>")[1])[1])


@pytest.mark.parametrize("name", ["drift", "it's $(a) <b>", "--rebase"])
def test_an_open_incident_comes_first_with_a_command_that_closes_it(watch, monkeypatch, name):
    watch.drift["name"] = name
    watch.nights(1)
    watch.nights(2, shift=30)
    assert watch.states(2) == ["alarm"]
    page = text(watch)
    assert re.search("Column age Change higher Segment whole table Share about .*% Since 2026-03-02", page)
    assert page.index("1 open incident") < page.index("1 of 1 check rejected")
    typed = re.findall("<pre>(.*)</pre>", re.sub("</?span>", "", source(watch)))
    (_, *explain), (program, verb, *words) = (shlex.split(unescape(one)) for one in typed)
    monkeypatch.chdir(watch.folder)
    assert watch.cli(*explain).returncode == 0 and "In age, the median went" in text(watch)
    assert program == "dpstats" and watch.cli(verb, "--reason=<i>Mended</i>", *words).returncode == 0
    page = text(watch)
    assert "No open incidents" in page and "Column age has higher values" in page
    assert re.search("Closed after 2026-03-02, by .*: <i>Mended</i>", page)


def test_muted_and_skipped_nights_are_not_quiet_ones(watch):
    watch.baseline["min_days"] = 1
    watch.add_check(
        "ages", x=watch.baseline | {"columns": ["age"]}, y={"dataset": "visits", "columns": ["age"]}
    )
    watch.nights(1, 2)
    watch.nights(3, 4, shift=30)
    watch.run(1, 4)
    assert nights(watch) == [
        *("01: skipped", "02: not rejected", "03: rejected", "04: partly muted"),
        *("01: skipped", "02: not rejected", "03: muted", "04: muted"),
    ]
    assert "ages rejected on 0 of 1 night " in text(watch)


def test_presence_is_protected_only_if_every_check_ever_charged_protects_it(watch):
    watch.nights(1, 2)
    watch.run(2)
    assert "Protects each person (id): its values, and whether it is in the data at all" in text(watch)
    assert "the sizes of the samples" not in text(watch)
    halves = {"x": {"dataset": "visits", "columns": ["age"]}, "y": {"dataset": "visits", "columns": ["stay"]}}
    watch.settings |= {"name": "other", "checks": [{"name": "link", "test": "hsic", "epsilon": 1, **halves}]}
    terms = watch.settings.pop("watch")
    assert watch.run(2).returncode == 0
    watch.settings |= {"name": "nightly", "checks": [watch.drift], "watch": terms}
    page = text(watch)
    assert "its values only" in page and "because of link of job other" in page
    assert "the sizes of the samples" in page and "which rows are whose is public" in page


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"ward": "north"}, "ward is north"),
        ("ward not in (east, west) and age >= 18", "ward is not one of east, west and age is at least 18"),
        ("not (age < col(stay) or ward is missing)", "not (age is below stay or ward is missing)"),
        (
            "age > 9 and (age <= 70 or not ward matches 'n.*')",
            "age is above 9 and (age is at most 70 or ward does not match n.*)",
        ),
    ],
)
def test_a_filter_is_said_in_words(project, where, words):
    project.drift |= {"x": {"dataset": "reference", "columns": ["stay"]}}
    project.drift["y"]["where"] = where
    project.nights(1)
    assert project.run().returncode == 0 and text(project).count(f"where {words} (") == 2


def test_the_bar_agrees_with_the_words_under_zcdp(project):
    project.visits["budget"] = {"epsilon": 3, "delta": 1e-6, "accounting": "zcdp"}
    project.drift["epsilon"] = 0.2
    project.nights(1)
    project.run()
    share = 0.02 / (0.02 + project.ledger()["remaining"]["rho"])
    assert bar(project) == pytest.approx(100 * share, abs=0.1)
    assert f"{share:.0%} used, counted in ρ" in text(project)


def test_equal_charges_share_a_line_and_grants_are_listed(project):
    project.nights(1, 2, 3, 4)
    project.run(1, 3)
    project.drift["epsilon"] = 2
    project.run(4)
    project.ledger("--grant=visits=100", "--reason=Approved")
    page = text(project)
    assert "2026-03-01 to 2026-03-03 drift ε = 1, 3 times" in page and "2026-03-04 drift ε = 2 " in page
    assert "Approved" in page and "limit ε = 200" in page
    assert 'd="M0 100H0.00V99.50H25.00V99.00H50.00V98.50H75.00V97.50H100V100"' in source(project)


def test_a_shared_budget_is_shown_once_with_its_period(project):
    project.settings["budgets"] = {"members": {"epsilon": 10, "renews": "yearly"}}
    project.visits["budget"] = "members"
    project.settings["datasets"]["stays"] = project.visits | {"path": "stays.csv"}
    project.add_check("stays", y={"dataset": "stays"})
    project.table("stays.csv")
    project.nights(1)
    assert project.run().returncode == 0
    page = text(project)
    assert page.count("Protects each row") == 1 and "members covers visits, stays" in page
    assert "20% used in" in page and "over all periods, is together (ε = 2, δ = 0)" in page


def test_ad_hoc_decisions_are_listed_apart(project, address):
    project.settings["ledger"] = str(address)
    project.drift["name"] = '"ad_hoc": true'
    project.nights(1, 2)
    project.run(1)
    with dpstats_jobs.Session(project.file) as session:
        session.check(**project.drift, date=project.day(2))
    with Ledger(load_job(project.file).ledger) as ledger:
        assert history.last_date(ledger, "nightly") == project.day(1)
        assert len(history.decisions(ledger, "nightly")) == 1
    page = text(project)
    assert re.search("2026-03-01: . of 1 check", page) and len(nights(project)) == 1
    assert "2026-03-02" in page.split("Ad-hoc decisions")[1].split("Privacy budget")[0] and "(ad hoc)" in page


@pytest.mark.parametrize("test", ["drift", "mmd"])
def test_what_could_be_detected_does_not_follow_a_private_size(new_watch, test):
    stored = []
    for rows in (300, 700):
        watch = new_watch(str(rows))
        watch.drift["test"] = test
        watch.settings["watch"]["false_alarms_per_year"] = 0.1
        watch.nights(1, 2, rows=rows)
        stored.append(watch.run(2).checks[0]["detects"])
        assert "The real ones are not published" in text(watch)
    effects = [one["effect"] for one in stored[0]["smallest"]]
    assert stored[0] == stored[1] and effects == sorted(effects, reverse=True)


def test_what_could_be_detected_at_a_public_size_is_the_model_s(project):
    for dataset in project.settings["datasets"].values():
        del dataset["bounds"]
    project.drift |= {"scale": 1, "size": 300, "x": {"dataset": "reference", "columns": ["age"]}}
    project.drift["y"]["columns"] = ["age"]
    project.nights(1)
    (found,) = project.run().checks[0]["detects"]["smallest"]
    power = dpstats.power(n=300, columns=1, shift=found["effect"], epsilon=1, n_permutations=199)
    assert found["records"] == [300, 300] and 0.8 <= power <= 0.92
    assert f"300 {found['effect']:.2g}" in text(project)


def test_a_marker_in_the_data_stays_out_of_an_incident(watch):
    watch.nights(1)
    marked = {"age": [77.31415926] * 613, "ward": ["ZEBRAFISH"] * 613, "id": range(27182000, 27182613)}
    watch.nights(2, rows=613, **marked)
    assert watch.states(2) == ["alarm"]
    assert not re.search("31415|77.31|zebrafish|27182|613", source(watch).lower())


def test_a_replay_and_its_report_load_no_model(project):
    project.nights(1)
    project.run()
    code = "import sys, dpstats_jobs; dpstats_jobs.run(sys.argv[1], '2026-03-01'); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, project.file], capture_output=True, text=True, check=True
    )
    assert not {"numba", "scipy"} & set(done.stdout.split())
