"""A round draws one alarm at most, whatever fails."""

import pytest

from dpstats._privacy import privatizer
from dpstats_jobs import LedgerError
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._ledger import schema
from dpstats_jobs._ledger.ledger import Ledger


def fail(*_):
    raise LedgerError("The disk is full.")


@pytest.mark.parametrize("shift", [0, 30])
def test_each_answer_that_is_lost_has_a_round_of_its_own(watch, address, monkeypatch, shift):
    watch.settings["ledger"], watch.visits["budget"] = str(address), {"epsilon": 30}
    watch.nights(0)
    watch.nights(1, shift=shift)
    handicaps, used, exceeds = iter([11, 12, 13]), [], privatizer.exceeds
    monkeypatch.setattr(privatizer, "draw_handicap", lambda guarantee: next(handicaps))
    monkeypatch.setattr(privatizer, "exceeds", lambda *given: used.extend(given[4:]) or exceeds(*given))
    monkeypatch.setattr(Ledger, "store", fail)
    assert [watch.run(1).returncode for _ in range(4)] == [1, 1, 1, 3]
    assert used == [11, 12, 13] and watch.spent == 30 and watch.rows(schema.handicaps) == []


def test_a_failure_before_the_draw_keeps_the_round(watch, monkeypatch):
    watch.nights(0, 1, 2)
    with monkeypatch.context() as patch:
        patch.setattr(HypothesisCheck, "run", fail)
        assert watch.run(1).returncode == 1
    before = watch.rows(schema.handicaps)
    first, second = watch.run(1, 2).checks
    assert watch.spent == 10 and watch.rows(schema.handicaps) == before and len(before) == 1
    assert (first["charged"][0]["epsilon"], second["charged"]) == (10, [])
