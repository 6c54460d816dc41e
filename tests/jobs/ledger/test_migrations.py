"""A ledger of any release becomes one of today, on either database, or stays as it was."""

import json
import sqlite3
from contextlib import closing
from datetime import date
from fractions import Fraction
from pathlib import Path

import pytest
import sqlalchemy as sa

from dpstats_jobs import LedgerError
from dpstats_jobs._ledger import migrations, rounds, schema
from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss
from dpstats_jobs._ledger.accounts import Payer
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry, Ledger
from dpstats_jobs._ledger.premises import all_premises

VISITS = Payer("nightly", "visits", ("/data/visits/{date}.csv",), Budget(Fraction(1)))
DOCUMENT = json.dumps(
    {"format": 1, "name": "drift", "reject": True, "test": "mmd", "finding": "The samples differ."}
    | {"result": {"assumptions": ["rows are independent"]}}
)
# From each version back to the release before it.
BACKWARDS = {
    3: """DROP TABLE dpstats_pins; DROP TABLE dpstats_outbox;
       DROP TABLE dpstats_premises; DROP TABLE dpstats_repairs;
        DROP INDEX dpstats_runs_by_state;
        ALTER TABLE dpstats_incidents DROP location; ALTER TABLE dpstats_incidents DROP expected;
        ALTER TABLE dpstats_rounds DROP answered""",
    1: """DROP TABLE dpstats_joins; DROP TABLE dpstats_incidents; DROP TABLE dpstats_handicaps;
        DROP TABLE dpstats_rounds; DROP INDEX dpstats_budgets_by_name; DROP INDEX dpstats_charges_by_time;
        ALTER TABLE dpstats_budgets DROP name; ALTER TABLE dpstats_budgets DROP renews;
        ALTER TABLE dpstats_aliases DROP unit; ALTER TABLE dpstats_charges DROP reserved_at""",
}
ROWS = [
    ("budgets", "1, 'sum', false, '1', '0', '', NULL, NULL"),
    ("aliases", f"'path', '{VISITS.locations[0]}', 1, NULL"),
    ("runs", f"'old', 'nightly', 'drift', '2026-03-01', '', 'released', '2026-03-02', true, '{DOCUMENT}'"),
    ("runs", "'round', 'nightly', '', '2026-03-01', '', 'round', '2026-03-02', NULL, NULL"),
    ("charges", "'old', 1, '', '1/2', '0', '1/8', '2026-03-01'"),
    ("rounds", """'round', 'nightly', '[[1, ""]]', '1/5', '', NULL, NULL, false"""),
    ("handicaps", "'round', 77"),
]


def layout(ledger):
    with ledger.database.transaction() as connection:
        found = sa.inspect(connection)
        return {
            table: (
                {(one["name"], str(one["type"]), one["nullable"]) for one in found.get_columns(table)},
                {(one["name"], *one["column_names"]) for one in found.get_indexes(table)},
            )
            for table in found.get_table_names()
        }


def make_old(address, version):
    """Returns the layout of a new ledger."""
    with Ledger(address) as ledger:
        new = layout(ledger)
        with ledger.database.transaction(write=True) as connection:
            for table, values in ROWS:
                connection.exec_driver_sql(f"INSERT INTO dpstats_{table} VALUES ({values})")
            for statement in ";".join(BACKWARDS[one] for one in BACKWARDS if one >= version).split(";"):
                connection.exec_driver_sql(statement)
            connection.execute(schema.versions.update().values(version=version))
    return new


@pytest.mark.parametrize(("version", "charged_at"), [(1, "2026-03-02"), (3, "2026-03-01")])
def test_an_old_ledger_keeps_its_charges_decisions_and_round(address, version, charged_at):
    new = make_old(address, version)
    with Ledger(address) as ledger:
        assert layout(ledger) == new
        assert [(one.at, one.loss.epsilon) for one in ledger.charge_log(VISITS)] == [(charged_at, 0.5)]
        assert ledger.releases(["old"])["old"].summary == "The samples differ."
        with ledger.database.transaction() as connection:
            assert [*all_premises(connection)["nightly", "drift"].assumptions] == ["rows are independent"]
        found = rounds.current(ledger, rounds.RoundTerms("nightly", (VISITS,), Fraction("0.2")))
        assert (found and (found.handicap, found.answered)) == {1: None, 3: (77, True)}[version]


def test_a_failed_migration_changes_nothing(address, monkeypatch):
    make_old(address, 1)
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "_fill", lambda connection, _: connection.exec_driver_sql("nonsense"))
        with pytest.raises(LedgerError, match="nonsense"):
            Ledger(address)
    with Ledger(address) as ledger:  # A table or a column that had stayed would stop this.
        assert ledger.account(VISITS).most_spent.epsilon == Fraction("0.5")


def test_a_newer_ledger_is_refused(address):
    with Ledger(address) as ledger, ledger.database.transaction(write=True) as connection:
        connection.execute(schema.versions.update().values(version=schema.VERSION + 1))
    with pytest.raises(LedgerError, match="Upgrade dpstats"):
        Ledger(address)


def test_a_ledger_written_by_version_1_still_works(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as connection:
        connection.executescript(Path(__file__).with_name("ledger_v1.sql").read_text())
    with Ledger(tmp_path / "ledger.db") as ledger, Ledger(tmp_path / "new.db") as new:
        assert ledger.releases(["old"])["old"].reject is True and layout(ledger) == layout(new)
        charge = BudgetCharge(VISITS, "", PrivacyLoss(Fraction("1.2")))
        ledger.reserve([Entry("new", "nightly", "drift", date(2026, 3, 2), "", (charge,))])
        account = ledger.account(VISITS)
        assert account.most_spent.epsilon == account.budget.epsilon == Fraction("1.5")
