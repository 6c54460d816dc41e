"""A decision comes back from the ledger as it went in, and one that cannot be read is refused."""

import json
from dataclasses import fields, replace
from datetime import date

import pytest

from dpstats import Finding
from dpstats_jobs import LedgerError
from dpstats_jobs._ledger.decision import AuditBound, Decision
from dpstats_jobs._ledger.ledger import Entry, Ledger
from dpstats_jobs._ledger.schema import runs

DAY = date(2026, 3, 1)
FULL = Decision(
    "ad-hoc-1",
    "größe",
    "drift",
    DAY,
    "corrected",
    "alarm",
    "Column age has higher values.",
    alpha=0.01,
    finding=Finding("age", 3, "higher", 0.25, widespread=True),
    subject="Compared two tables.",
    guarantee="Each row is protected.",
    treated_as_public=("the dates",),
    assumptions=("rows are independent",),
    charged=({"dataset": "visits", "epsilon": 0.5},),
    result={"kind": "two_sample", "sizes": [3, 4]},
    schema_changes=("Column ward is gone.",),
    detects={"sizes_are_public": False, "smallest": []},
    muted=True,
    audit=AuditBound("violated", "ε", 1.0, 2.5),
)


@pytest.fixture
def ledger(tmp_path):
    with Ledger(tmp_path / "ledger.db") as opened:
        opened.reserve([Entry(FULL.key, "nightly", FULL.name, DAY, FULL.revision, ())])
        yield opened


def read_back(ledger, document):
    ledger.release(FULL)
    with ledger.database.transaction(write=True) as connection:
        connection.execute(runs.update().values(document=document))
    return ledger.releases([FULL.key])[FULL.key]


def test_every_field_is_stored(ledger):
    unset = {one.name for one in fields(FULL) if getattr(FULL, one.name) == one.default}
    assert unset == {"released_at", "replayed"}  # A new field belongs in FULL.
    stored = ledger.release(FULL)
    assert stored.released_at and stored == replace(FULL, released_at=stored.released_at)
    assert ledger.releases([FULL.key]) == {FULL.key: replace(stored, replayed=True)}


def test_keys_that_were_added_later_are_passed_over(ledger):
    document = FULL.document() | {"later": 1}
    document["finding"] |= {"later": 2}
    assert read_back(ledger, json.dumps(document)).document() == FULL.document()


def test_a_later_format_is_refused(ledger):
    with pytest.raises(LedgerError, match=r"format 3, from a newer dpstats.*Upgrade dpstats"):
        read_back(ledger, json.dumps({"format": 3}))


@pytest.mark.parametrize("document", ["", "[]", "{}", '{"format": "2"}', '{"format": 2, "finding": null}'])
def test_a_damaged_decision_is_refused(ledger, document):
    with pytest.raises(LedgerError, match="damaged"):
        read_back(ledger, document)
