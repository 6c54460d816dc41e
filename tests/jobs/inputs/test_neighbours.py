"""Seeded tables in every text format, and neighbours in which one record is changed, added or removed."""

import json
import warnings
from collections import Counter

import numpy as np
import pytest

from dpstats.errors import InputError
from dpstats_pipeline.extension import open_table, stage_tables

# How each kind of column spells a number below 1.
COLUMNS = {
    "points": lambda u: f"{100 * u:.2f}",
    "three_places": lambda u: f"{7 + u:.3f}",
    "commas": lambda u: f"{100 * u:.2f}".replace(".", ","),
    "thousands": lambda u: f"{round(3000 * u):,}",
    "whole": lambda u: str(round(9 * u)),
    "iso": lambda u: f"2026-03-{1 + int(28 * u):02}",
    "day_first": lambda u: f"{1 + int(28 * u):02}/03/2026",
    "month_first": lambda u: f"03/{1 + int(13.1 * u):02}/2026",
    "words": lambda u: ["north", "south", "none"][int(3 * u)],
    "mostly_numbers": lambda u: "refused" if u < 0.1 else f"{u:.4f}",
    "mostly_words": lambda u: "ward" if u < 0.55 else str(round(99 * u)),
    "sparse": lambda u: "" if u > 0.02 else "5",
    "lists": lambda u: f"[{u:.2f} 1]",
}
ODD_CELLS = [
    "refused",
    "7,4",
    "1,234",
    "1.234",
    "13/01/2026",
    "01/13/2026",
    "02/01/2026",
    "[1 2 3]",
    "",
    "-",
    "é",
    "1e400",
]
ODD_LINES = [
    '"',
    'a"b,"c',
    ",,,,,,,,",
    "Total",
    "{",
    "[",
    '{"new": 1}',
    "\0\0\0",
    "# note",
    "sep=;",
    "x;y;z",
    "a|b|c|d|e|f",
]
FORMATS = {"csv": ",", "ssv": ";", "tsv": "\t", "psv": "|", "jsonl": None, "json": None}


def line(form, names, cells):
    if FORMATS[form] is None:
        return json.dumps(
            {name: cell for name, cell in zip(names, cells, strict=False) if cell}, ensure_ascii=False
        )
    return FORMATS[form].join(f'"{cell}"' if FORMATS[form] in cell else cell for cell in cells)


def save(folder, form, names, lines):
    folder.mkdir(parents=True, exist_ok=True)
    lines = lines if FORMATS[form] is None else [line(form, names, names), *lines]
    text = "[" + ",\n".join(lines) + "]" if form == "json" else "\n".join(lines)
    (path := folder / f"t.{form.replace('ssv', 'csv')}").write_text(text + "\n")
    return path


def table(random, form, kinds):
    names = ["person", *random.choice(kinds, 3, replace=False).tolist()]
    rows = range(random.choice([40, 150]))
    return names, lambda: [
        line(form, names, [f"p{row}", *(COLUMNS[name](random.random()) for name in names[1:])])
        for row in rows
    ]


def neighbour(random, form, names, lines):
    at, odd = (
        random.choice([0, 1, random.integers(len(lines)), len(lines) - 1]),
        random.choice(ODD_LINES).item(),
    )
    if random.random() < 0.7:
        odd = line(
            form, names, random.choice(ODD_CELLS, len(names) + random.choice([0, 0, 0, 1, -1])).tolist()
        )
    changed, _, removed = np.arange(3) == random.choice(3, p=[0.5, 0.3, 0.2])
    return [*lines[:at], *[odd] * (not removed), *lines[at + (changed or removed) :]]


@pytest.mark.parametrize("form", FORMATS)
def test_the_other_records_are_read_alike_or_a_table_is_refused(form, tmp_path):
    from dpstats import ThreadEngine

    def read(names, *tables):
        paths = [save(tmp_path / str(at), form, names, lines) for at, lines in enumerate(tables)]
        with ThreadEngine(1).workspace() as workspace, warnings.catch_warnings(action="ignore"):
            try:
                samples = stage_tables(list(map(open_table, paths)), workspace)
            except InputError:
                return None
            order = np.argsort(samples[0].names, kind="stable")
            cells = (np.nan_to_num(one.rows.read(0, one.rows.count)[:, order], nan=-1) for one in samples)
            return Counter((at, *row) for at, some in enumerate(cells) for row in some.tolist())

    random, compared = np.random.default_rng(len(form) + ord(form[0])), 0
    for _ in range(15):
        names, draw = table(random, form, list(COLUMNS))
        x, y = draw(), draw()
        for _ in range(6 if (before := read(names, x, y)) else 0):
            if after := read(names, x, other := neighbour(random, form, names, y)):
                assert (before - after).total() <= 1 and (after - before).total() <= 1, set(other) ^ set(y)
                compared += 1
    assert compared >= 15


@pytest.mark.parametrize("form", FORMATS)
def test_no_record_shows_in_what_a_job_publishes(form, new_project):
    check = {"name": "drift", "test": "drift", "epsilon": 1, "tolerance": 0.9}
    check |= {"x": {"dataset": "visits", "days": [-1, -1]}, "y": {"dataset": "visits"}}

    def published(number, names, tables):
        project = new_project(f"job-{number}")
        for day, lines in enumerate(tables, 1):
            name = save(project.folder / str(project.day(day)), form, names, lines).name
        visits = {"path": f"{{date}}/{name}", "budget": {"epsilon": 9}, "unit": "person"}
        project.settings |= {"datasets": {"visits": visits}, "checks": [check], "alpha": 1e-8}
        runs = [project.run(day) for day in (2, 3)]
        return [(done.returncode, done.checks) for done in runs]

    random = np.random.default_rng(len(form) + ord(form[0]))
    for trial in range(3):
        # A job pins what its first night shows. Where that lies at a margin, one record can tip it.
        names, draw = table(random, form, [name for name in COLUMNS if name != "month_first"])
        tables = [draw() for _ in range(3)]
        usual = published(trial, names, tables)
        assert [status for status, _ in usual] == [0, 0]
        for night in (1, 2, 2):
            other = neighbour(random, form, names, tables[night])
            found = published(
                f"{trial}-{random.integers(10**9)}", names, [*tables[:night], other, *tables[night + 1 :]]
            )
            assert found == usual, set(other) ^ set(tables[night])


def test_a_job_keeps_the_kinds_and_conventions_that_it_first_saw(project):
    names, check = ["weight", "seen"], {"name": "drift", "test": "drift", "epsilon": 50, "tolerance": 0.1}
    first = [f"{70 + row},03/{1 + row % 28}/2026" for row in range(300)]
    unclear = [f"{'refused' if row % 3 else 70 + row},03/04/2026" for row in range(300)]
    for day, lines in enumerate((first, first, unclear), 1):
        save(project.folder / str(project.day(day)), "csv", names, lines)
    project.settings["datasets"] = {"visits": {"path": "{date}/t.csv", "budget": {"epsilon": 500}}}
    check |= {
        "x": {"dataset": "visits", "days": [-1, -1], "columns": ["weight"]},
        "y": {"dataset": "visits", "columns": ["weight"]},
    }
    project.settings["checks"] = [check]
    assert project.run(2).returncode == 0
    assert project.run(3).checks[0]["finding"]["change"] == "more missing"


@pytest.mark.parametrize("kinds", [{}, {"note": "numeric"}, {"note": "datetime"}])
def test_the_first_cells_of_an_empty_column_show_nowhere(new_project, kinds):
    def published(number, cells):
        project = new_project(f"job-{number}")
        for day in (1, 2, 3):
            lines = [f"{row}," for row in range(50)] + [f'1,"{cell}"' for cell in cells * (day == 3)]
            save(project.folder / str(project.day(day)), "csv", ["pay", "note"], lines)
        check = {"name": "drift", "test": "drift", "epsilon": 1, "tolerance": 0.9}
        check |= {"x": {"dataset": "visits", "days": [-1, -1]}, "y": {"dataset": "visits"}}
        visits = {"path": "{date}/t.csv", "budget": {"epsilon": 9}, "kinds": kinds}
        project.settings |= {"datasets": {"visits": visits}, "checks": [check], "alpha": 1e-8}
        return [(done.returncode, done.checks) for done in map(project.run, (2, 3))]

    usual = published(0, [])
    for number, cell in enumerate(["hiv", "7", "01/02/2026", "[1,2,3]"], 1):
        assert published(number, [cell] * 2) == usual, cell


@pytest.mark.parametrize("fault", ["nan", "line", "unit", "fraction"])
def test_a_bad_record_leaves_the_other_pairs_together(project, fault):
    values = np.random.default_rng(0).integers(9, size=600).astype(float)
    check = {"name": "pairs", "test": "hsic", "x": "x", "y": "y", "epsilon": 50, "scale": 1}
    project.settings["datasets"] = {}
    for name, at in (("x", 0), ("y", -1)):
        lines = [f"{value},p{row}" for row, value in enumerate(values)]
        lines[at] = {"line": "1,2,3", "unit": "1,"}.get(fault, "1.5,p")
        path = save(project.folder / name, "csv", ["v", "person"], lines)
        if fault == "nan":
            np.save(path := path.with_suffix(".npy"), np.where(np.arange(600) == at % 600, np.nan, values))
        project.settings["datasets"][name] = {"path": str(path), "budget": {"epsilon": 500}}
        check[name] = {"dataset": name} | ({} if fault == "nan" else {"columns": ["v"]})
    if fault == "fraction":
        check = {key: check[key] for key in check if key != "scale"} | {"test": "mmd", "alpha": 1e-3}
        check["metric"] = "total_variation"
    project.settings["checks"] = [check | ({"unit": "person"} if fault == "unit" else {})]
    done = project.run(1)
    assert done.returncode == 0, done.stderr
    assert done.checks[0]["reject"] == (fault != "fraction")
