"""Filters and splits."""

import datetime
import random
import re
import sqlite3
from functools import partial

import pandas as pd
import pytest

import dpstats
from dpstats._data.filters.parser import parse_filter
from dpstats.errors import DataError, InputError, OptionError
from dpstats_pipeline._selection import rows as selection
from dpstats_pipeline._selection.rows import filter_rows, split_rows
from dpstats_pipeline.extension import ReadingWarning, Selection, filter_from_mapping, open_table

TABLE = """n,subject#,capital-gain,Jitter(%),home ward,seen,smoker,arm
0,1,0,0.5,ICU,2024-01-31,True,b
1,2,10,,St Mary's,2024-02-01,False,a
2,3,-5,0.1,>50K,2024-03-01,True,a
3,4,7,0.9,,2024-03-02,False,b
"""


@pytest.fixture
def sample(write, load):
    return load(write(TABLE)).sample


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("subject#>2", [2, 3]),
        ("capital-gain<=-5 or CAPITAL-GAIN = 1e1", [1, 2]),
        ("not(Jitter(%)>0.4)", [2]),
        ("(Jitter(%) is missing)", [1]),
        ("home ward == ICU", [0]),
        ("`home ward` in ['St Mary''s', \">50K\"]", [1, 2]),
        ("'home ward' not in (ICU) AND seen >= 2024-02-02", [2]),
        ("seen < 2024-02-01 00:00:01 & smoker != true", [1]),
        ("n == 0 or n == 1 and n == 2", [0]),
    ],
)
def test_filters(text, expected, sample, workspace, staged):
    parsed = parse_filter(text)
    chosen = filter_rows(sample, parsed, workspace)
    assert staged(chosen)["n"] == expected and chosen.selected
    assert parse_filter(str(parsed)) == parsed


def test_filters_from_mappings(sample, workspace, staged):
    mapping = {"smoker": True, "subject#": [1, 2, 3.0], "seen": datetime.date(2024, 3, 1)}
    assert staged(filter_rows(sample, filter_from_mapping(mapping), workspace))["n"] == [2]
    assert set(filter_from_mapping(mapping).columns) == set(mapping)
    with pytest.raises(OptionError, match="needs a value"):
        filter_from_mapping({"a": {"b": 1}})


def test_random_filters_agree_with_sqlite(write, load, workspace, staged, monkeypatch):
    monkeypatch.setattr(selection, "BLOCK_BYTES", 200)
    draw = random.Random(0)
    rows = [(n, draw.choice([None, 1, 2, 3]), draw.choice([None, 1, 2, 3])) for n in range(40)]
    sample = load(write("n,a,b\n" + "".join(f"{n},{a},{b}\n" for n, a, b in rows))).sample
    database = sqlite3.connect(":memory:")
    database.execute("create table t (n, a, b)")
    database.executemany("insert into t values (?, ?, ?)", rows)

    def condition(depth):
        if not depth:
            tests = ["< 2", ">= 2", "!= 1", "= 3", "in (1, 3)", "not in (2)", "is null", "is not null"]
            return f"{draw.choice('ab')} {draw.choice(tests)}"
        shape = draw.choice(["{} and {}", "{} or {}", "not ({} or {})", "not {} and ({})"])
        return shape.format(condition(depth - 1), condition(draw.randrange(depth)))

    for _ in range(60):
        text = f"{condition(3)} or n = 0"
        expected = [n for (n,) in database.execute(f"select n from t where {text}")]
        assert staged(filter_rows(sample, parse_filter(text), workspace))["n"] == expected, text
    database.close()


def test_a_split_keeps_every_row_and_drops_its_columns(sample, workspace, staged):
    first, second = split_rows(sample, "subject# > 1 and smoker == false", workspace)
    assert (staged(first)["n"], staged(second)["n"]) == ([1, 3], [0, 2])
    assert first.names == second.names == ["n", "capital-gain", "Jitter(%)", "home ward", "seen", "arm"]
    assert first.selected and second.selected
    sides = split_rows(sample, "ARM", workspace)
    assert sorted(staged(side)["n"] for side in sides) == [[0, 3], [1, 2]]
    tokens = [side.rows.snapshot() for side in (first, second, *sides, *split_rows(sample, "arm", workspace))]
    assert tokens[2:4] == tokens[4:] and len(set(tokens)) == 4


def test_a_missing_split_value_is_an_error_whose_advice_works(sample, workspace, staged):
    with pytest.raises(DataError, match="1 row on neither side") as caught:
        split_rows(sample, "Jitter(%) > 0.4", workspace)
    sides = split_rows(sample, str(caught.value).split('"')[1], workspace)
    assert [staged(side)["n"] for side in sides] == [[0, 3], [1, 2]]


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ("armm", "Did you mean 'arm'"),
        ("subject > 1", "Did you mean 'subject#'"),
        ("seen", "more than two values"),
        ("n > 9", "holds for no row"),
        ("arm > a", "no order"),
        ("n > many", "a number"),
        ("seen > 01/02/2024", "2024-01-31"),
        ("n == NA", "is missing"),
        ("n >", "expected a value at character 4"),
        ("1 < n < 3", "expected `and`"),
        ("arm == 'a", "closing quote"),
        ("__import__('os').getcwd() == 1", "Cannot read the filter"),
        ("(" * 5000 + "n > 1", "nesting"),
    ],
    ids=range(13),
)
def test_bad_splits(split, message, sample, workspace):
    with pytest.raises(InputError, match=message):
        split_rows(sample, split, workspace)


FLIGHTS = "origin,dest,hours\n" + "JFK,JFK,1\nLGA,dest,2\nEWR,JFK,3\n" * 20


def test_a_rule_or_a_derived_column_refuses_an_unquoted_word_that_names_a_column(write, load, cli):
    path, advice = write(FLIGHTS), "Write col(dest) to compare the two columns, or 'dest' in quotes"
    rules = partial(dpstats.rules_test, pd.read_csv(path), epsilon=1000, alpha=1e-7)
    with pytest.raises(OptionError, match=re.escape(advice)):
        rules(rules={"moves": "hours > 0 and origin != dest"})
    with pytest.raises(OptionError, match=re.escape(advice)):
        load(path, derived={"moves": "origin != dest"})
    assert len(set(load(path, derived={"jfk": "origin == JFK"})["jfk"])) == 2
    done = cli("rules", path, "--rules", "moves=origin != dest", "--epsilon", 1, "--engine", "threads")
    assert done.returncode == 2 and advice in done.stderr
    assert rules(rules={"moves": "origin != col(dest)"}).reject
    assert not rules(rules={"quoted": "origin != 'dest'", "no column": "origin != SFO"}).reject
    assert rules(rules={"its own name": "dest != dest"}).reject


@pytest.mark.parametrize("choice", [{"split": "dest == origin"}, {"where": parse_filter("dest != origin")}])
def test_a_choice_of_rows_takes_such_a_word_as_text_and_warns(choice, write, workspace):
    table = open_table(write(FLIGHTS.replace("LGA,dest", "LGA,origin")))
    with pytest.warns(ReadingWarning, match=r"Write col\(origin\).*It was read as the text"):
        samples = Selection((table,), ["hours"], **choice).stage(workspace)
    assert samples[-1].rows.count == 40
