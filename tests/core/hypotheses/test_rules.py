"""The rules test: its counts against pandas, its sensitivity, its level and its power."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats import OptionError
from dpstats._data.arrays.inputs import as_sample
from dpstats._data.sample import Column
from dpstats._data.views import View
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.rules import breaches
from dpstats._privacy.watch import Question

RULES = {
    "present": "age is not missing",
    "listed": "kind in (doctor, lab)",
    "pattern": "code matches '[A-Z][0-9]{2}'",
    "order": "paid >= col(claimed)",
    "known": {"column": "provider", "in": [0, 1, 2]},
    "share": {"holds": "age < 3", "tolerance": 0.3},
    "key": {"unique": ["claim"]},
    "pair": {"unique": ["claim", "kind"]},
    "volume": {"at_least": 12, "at_most": 14},
}
BY = {"site": ["a", "b"]}


def claims(random, rows, people=12, keys=15):
    def cells(*choices):
        return random.choice(np.array(choices, object), rows)

    return pd.DataFrame(
        {
            "member": random.integers(people, size=rows),
            "age": cells(1.0, 2.0, 3.0, np.nan).astype(float),
            "kind": pd.array(cells("doctor", "lab", "vet", None), "string"),
            "code": pd.array(cells("A12", "B07", "a12", "A123", None), "string"),
            "claimed": random.integers(3, size=rows),
            "paid": random.integers(1, 5, size=rows),
            "provider": cells(0, 1, 2, 3, np.nan).astype(float),
            "claim": random.integers(keys, size=rows),
            "site": cells("a", "b", "c"),
        }
    )


def measured(table, read, rules=RULES, **options):
    test = parse_test("rules", {"rules": rules, "epsilon": 1, **options})
    with test.measured([table], dpstats.ThreadEngine(2)) as summary:
        return read(summary)


def counts(table, **options):
    return measured(
        table, lambda found: {one.name: list(one.missing) for one in found.now.columns}, **options
    )


@pytest.mark.parametrize("unit", [None, "member"])
def test_the_people_who_break_each_rule_are_those_that_pandas_counts(unit):
    table = claims(np.random.default_rng(0), 900, people=400)
    broken = {
        "present": table.age.isna(),
        "listed": ~table.kind.isin(["doctor", "lab"]),
        "pattern": ~table.code.str.fullmatch("[A-Z][0-9]{2}").fillna(False),
        "order": table.paid < table.claimed,
        "known": table.provider == 3,
        "share": ~(table.age < 3),
    }
    found, person = counts(table, unit=unit, by=BY), table.member if unit else table.index.to_series()
    for name, rows in broken.items():
        places = (rows, rows & (table.site == "a"), rows & (table.site == "b"))
        assert found[name] == [person[place].nunique() for place in places], name


def test_a_unique_key_counts_repeats_and_keeps_every_digit():
    ids = 2**60 + np.array([0, 1, 2, 2, 2, 3, 3])
    table = pd.DataFrame({"id": pd.array([*ids, None, None], "Int64"), "member": [0, 1, 2, 3, 4, 5, 5, 6, 7]})
    rules = {"key": {"unique": "id"}}
    assert counts(table, rules=rules) == counts(table, rules=rules, unit="member") == {"key": [3]}


def test_someone_who_copies_everyones_key_counts_once():
    table = pd.DataFrame({"id": [*range(500), *range(500)], "member": [*range(500), *[500] * 500]})
    assert counts(table, rules={"key": {"unique": "id"}}, unit="member") == {"key": [1]}


def test_a_table_that_was_loaded_twice_breaks_a_unique_rule_for_everybody():
    table = pd.DataFrame({"id": range(900), "member": np.arange(900) // 3})
    assert counts(pd.concat([table, table]), rules={"key": {"unique": "id"}}, unit="member") == {"key": [300]}


def test_no_person_moves_a_score_by_more_than_one():
    """Added, removed or replaced; also by someone who holds many keys of others."""
    random, largest = np.random.default_rng(1), np.zeros(len(RULES))

    def scores(table):
        return measured(table, lambda found: found.scores(Question()), unit="member", by=BY)

    for _ in range(40):
        others = claims(random, 18, people=16, keys=random.choice([6, 40]))
        many = claims(random, 40).assign(member=99, claim=range(40))
        versions = [others, *(pd.concat([others, own]) for own in (many, many[:1], many[7:9], many[3:]))]
        found = np.array([scores(table) for table in versions])
        largest = np.fmax(largest, np.nanmax(found.max(axis=0) - found.min(axis=0), axis=1))
    assert (largest <= 1).all() and (largest >= 0.69).all()


def test_a_table_that_keeps_its_rules_keeps_the_level(seeded):
    table = pd.DataFrame({"id": range(50), "age": 3})
    rules = {"key": {"unique": "id"}, "age": "age > 0"}
    alarms = measured(table, lambda one: sum(one.answer(Question()).reject for _ in range(2000)), rules=rules)
    assert alarms < 150  # With a level of 0.05, more has a chance below 1e-6.


def test_many_people_are_named_and_one_with_many_rows_is_not(seeded):
    table = pd.DataFrame({"member": range(20_000), "age": 30.0, "site": ["a", "b"] * 10_000})
    options = {"rules": {"id": {"unique": "member"}, "age": "age > 0"}, "epsilon": 0.5, "alpha": 1e-6}
    options |= {"unit": "member", "by": BY}
    found = dpstats.rules_test(
        table.assign(age=table.age.mask((table.site == "b") & (table.member < 4000))), **options
    )
    assert (found.finding.rule, found.finding.column, found.finding.segment) == ("age", "age", "b")
    assert found.finding.share == pytest.approx(0.2, abs=0.03) and "age" in str(found)
    assert not dpstats.rules_test(
        pd.concat([table, table.iloc[[0] * 10_000].assign(age=-1)]), **options
    ).reject


def test_a_usual_share_is_learned_and_a_rise_is_found(seeded):
    first, watch = datetime.date(2026, 1, 1), dpstats.Watch(2)

    def night(share):
        return pd.DataFrame({"days": np.where(seeded.random(2000) < share, 100, 5)})

    nights = {first + datetime.timedelta(at): night(0.15) for at in range(40)}
    options = {"rules": {"late": {"holds": "days <= 90", "tolerance": "usual"}}, "alpha": 1e-7}
    assert not watch.rules_test(nights, **options).reject
    assert not watch.rules_test({first + datetime.timedelta(40): night(0)}, **options).reject
    assert watch.rules_test({first + datetime.timedelta(41): night(0.6)}, **options).finding.rule == "late"


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("age >", r"age >"),
        ("agee > 3", "'age'"),
        ("code matches '(a'", r"missing \)"),
        (r"code matches '(a)\1'", "escape"),
        ("age > col(kind)", "kind"),
        ({"uniq": ["claim"]}, "unique"),
        ({"unique": ["clam"]}, "'claim'"),
        ({"unique": "claim", "holds": "age > 1"}, "just one"),
        ({"column": "provider", "in": "providers.id"}, "List the keys"),
        ({"holds": "age > 1", "tolerance": 1.5}, "share"),
        ({"holds": "age > 1", "tolerance": "usual"}, "watch"),
        ("member is not missing", "never be broken"),
        ({"at_least": 5, "at_most": 2}, "exceed"),
    ],
)
def test_a_bad_rule_is_refused_by_name(rule, words):
    with pytest.raises(OptionError, match=f"(?s)In rule 'mine': .*{words}"):
        dpstats.rules_test(
            claims(np.random.default_rng(0), 30), rules={"mine": rule}, epsilon=1, unit="member"
        )


def test_a_pattern_that_stalls_a_backtracking_engine_is_matched():
    table = pd.DataFrame({"text": ["a" * 5000 + "!", "aaa", "aa"]})
    assert counts(table, rules={"slow": "text matches '(a+)+'"}) == {"slow": [1]}


def test_patterns_that_differ_only_in_case_are_told_apart():
    rules = {"upper": "code matches 'A.'", "lower": "code matches 'a.'"}
    assert counts(pd.DataFrame({"code": ["A1", "a1", "a2"]}), rules=rules) == {"upper": [2], "lower": [1]}


def test_keys_that_are_chosen_to_collide_blame_nobody_else():
    """Each key of the first person is another person's, shifted by what their numbers differ by."""
    people = np.arange(1, 41)
    keys = 2**61 + 1000 * people
    codes = np.append(keys + people * breaches._MIX, keys).view(np.float64)
    rows = np.column_stack([codes, np.append(0 * people, people)])[np.isfinite(codes)]
    columns = Column(View("id"), "categorical"), Column("member", "categorical")
    table = replace(as_sample(rows, "table"), columns=columns)
    assert counts(table, rules={"key": {"unique": "id"}}, unit="member") == {"key": [0]}


def test_a_key_of_one_rule_is_never_taken_for_that_of_another():
    keys = 2**61 + 1000 * np.arange(40)
    rows = np.column_stack([keys, keys - breaches._MIX]).view(np.float64)
    table = replace(as_sample(rows, "table"), columns=tuple(Column(View(one), "categorical") for one in "ab"))
    assert counts(table, rules={one: {"unique": one} for one in "ab"}) == {"a": [0], "b": [0]}
