"""The ledger's tables.

A table, column or index that version 1 lacked has the version that brought it in its `info`, from which
`migrations.py` adds it to an older ledger. A new column must allow null, or have a `server_default`.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

from dpstats_jobs.errors import LedgerError

_fraction = lru_cache(maxsize=1024)(Fraction)  # Nightly charges repeat.


class Rational(sa.TypeDecorator[Fraction]):
    """An exact amount, stored as text such as `1/10`."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Fraction | None, dialect: Any) -> str:
        return str(value)

    def process_result_value(self, value: Any, dialect: Any) -> Fraction:
        try:
            if (amount := _fraction(value)) >= 0:
                return amount
        except (TypeError, ValueError, ZeroDivisionError):
            pass
        raise LedgerError("The ledger is damaged: one of its amounts is not valid. Restore it from a backup.")


def _required(name: str, kind: Any = sa.Text, *more: Any, **settings: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *more, nullable=False, **settings)


def _budget_id() -> sa.Column[int]:
    return _required("budget_id", sa.Integer, sa.ForeignKey("dpstats_budgets.id"))


def _since(version: int) -> dict[str, int]:
    return {"since": version}


VERSION = 4
AD_HOC = "ad-hoc-"  # Opens the key of a check that is in no job file.
UNFINISHED = "reserved", "started"

metadata = sa.MetaData()

versions = sa.Table("dpstats_schema", metadata, _required("version", sa.Integer))

budgets = sa.Table(
    "dpstats_budgets",
    metadata,
    _required("id", sa.Integer, primary_key=True),
    _required("accounting"),
    _required("partitioned", sa.Boolean),
    _required("epsilon", Rational),
    _required("delta", Rational),
    _required("opened_at"),
    sa.Column("name", sa.Text, info=_since(3)),
    sa.Column("renews", sa.Text, info=_since(3)),
    sa.Index("dpstats_budgets_by_name", "name", unique=True, info=_since(3)),
)

# Every path (kind "path") and every job's dataset (kind "name") that has drawn on a budget.
aliases = sa.Table(
    "dpstats_aliases",
    metadata,
    _required("kind", primary_key=True),
    _required("alias", primary_key=True),
    _budget_id(),
    sa.Column("unit", sa.Text, info=_since(3)),  # Under a named budget, whose datasets each have their own.
)

grants = sa.Table(
    "dpstats_grants",
    metadata,
    _required("id", sa.Integer, primary_key=True),
    _budget_id(),
    _required("epsilon", Rational),
    _required("delta", Rational),
    _required("reason"),
    _required("granted_by"),
    _required("granted_at"),
)

# One check on one date. Its state goes from "reserved" through "started" to "released".
# A round of a watch is a run too, so that it has charges. Its state goes from "reserved" to "round".
runs = sa.Table(
    "dpstats_runs",
    metadata,
    _required("key", primary_key=True),
    _required("job"),
    _required("check_name"),
    _required("date", sa.Date),
    _required("revision"),
    _required("state"),
    _required("updated_at"),
    sa.Column("reject", sa.Boolean),
    sa.Column("document", sa.Text),
    sa.CheckConstraint("(state = 'released') = (reject IS NOT NULL AND document IS NOT NULL)"),
    sa.Index("dpstats_runs_by_date", "job", "date"),
    sa.Index("dpstats_runs_by_state", "state", info=_since(4)),
)

# A charge counts from its reservation on, whatever the state of its run.
charges = sa.Table(
    "dpstats_charges",
    metadata,
    _required("run_key", sa.Text, sa.ForeignKey("dpstats_runs.key"), index=True),
    _budget_id(),
    _required("part"),  # The data's date under a partitioned budget, and otherwise empty.
    _required("epsilon", Rational),
    _required("delta", Rational),
    _required("rho", Rational),
    _required("reserved_at", server_default="", info=_since(3)),  # By the ledger's clock. It sets the period.
    sa.Index("dpstats_charges_by_budget", "budget_id", "part"),
    sa.Index("dpstats_charges_by_time", "budget_id", "reserved_at", info=_since(3)),
)

# A date whose last attempt stopped. It has no error's text, which may quote the data.
stops = sa.Table(
    "dpstats_setbacks",
    metadata,
    _required("job", primary_key=True),
    _required("date", sa.Date, primary_key=True),
    _required("status"),
)

# A receipt stands for one notice to one target. The notice waits in the outbox until all have taken it.
deliveries = sa.Table("dpstats_deliveries", metadata, _required("notice", primary_key=True))
outbox = sa.Table(
    "dpstats_outbox",
    metadata,
    _required("id", primary_key=True),
    _required("job"),
    _required("event"),
    _required("date", sa.Date),
    _required("text"),
    _required("details"),  # In JSON.
    _required("queued_at"),
    info=_since(4),
)

# How a dataset's columns are read, where only their cells could say. `Pins` gives the names.
pins = sa.Table(
    "dpstats_pins",
    metadata,
    _required("location", primary_key=True),
    _required("name", primary_key=True),
    _required("reading"),  # In JSON.
    info=_since(4),
)

# The first decision of each check to rest on some set of premises. A report needs all of those, for ever.
premises = sa.Table(
    "dpstats_premises",
    metadata,
    _required("digest", primary_key=True),
    _required("run_key", sa.Text, sa.ForeignKey("dpstats_runs.key")),
    info=_since(4),
)

# The column that identifies a person, for the budgets that were opened with one. The others count rows.
units = sa.Table(
    "dpstats_units",
    metadata,
    _required("budget_id", sa.Integer, sa.ForeignKey("dpstats_budgets.id"), primary_key=True),
    _required("unit"),
)


# The digest of each file that a budget, or one date's part of it, has paid for.
BY_COLUMN = "the column "  # Opens the part of a claim that serves all the dates of a date column.
claims = sa.Table(
    "dpstats_claims", metadata, _required("file", primary_key=True), _budget_id(), _required("part")
)

# A round is open until `ended_at` is set. It takes one alarm at most.
rounds = sa.Table(
    "dpstats_rounds",
    metadata,
    _required("key", sa.Text, sa.ForeignKey("dpstats_runs.key"), primary_key=True),
    _required("job"),
    _required("scope"),  # The budgets that paid for it, and their units.
    _required("epsilon", Rational),
    _required("opened_at"),
    sa.Column("ended_at", sa.Text),
    sa.Column("alarm_key", sa.Text, sa.ForeignKey("dpstats_runs.key"), unique=True),
    # Whether a stored decision says what it cost.
    _required("answered", sa.Boolean, server_default=sa.true(), info=_since(4)),
    info=_since(3),
)

# The ledger's one secret. A row is there only while its round is open, and no question is being answered.
handicaps = sa.Table(
    "dpstats_handicaps",
    metadata,
    _required("round_key", sa.Text, sa.ForeignKey("dpstats_rounds.key"), primary_key=True),
    _required("handicap", sa.BigInteger),
    info=_since(3),
)

# The fault behind an alarm, from the date of its run until `last_date`.
incidents = sa.Table(
    "dpstats_incidents",
    metadata,
    _required("key", sa.Text, sa.ForeignKey("dpstats_runs.key"), primary_key=True),
    _required("job"),
    _required("check_name"),
    _required("dataset"),
    _required("mutes"),
    sa.Column("column_name", sa.Text),
    _required("first_date", sa.Date),
    _required("first_bad_date", sa.Date),
    _required("lag", sa.Integer),
    sa.Column("last_date", sa.Date),
    _required("rebased", sa.Boolean),
    sa.Column("reason", sa.Text),
    sa.Column("acknowledged_by", sa.Text),
    sa.Column("acknowledged_at", sa.Text),
    sa.Column("location", sa.Text, info=_since(4)),
    _required("expected", sa.Boolean, server_default=sa.false(), info=_since(4)),
    info=_since(3),
)


# A budget that has joined a named one. It keeps its terms and grants, as a record; all else has moved.
joins = sa.Table(
    "dpstats_joins",
    metadata,
    _required("id", sa.Integer, primary_key=True),
    _budget_id(),
    _required("former_id", sa.Integer, sa.ForeignKey("dpstats_budgets.id"), unique=True),
    _required("job"),
    _required("dataset"),
    _required("epsilon", Rational),  # What it had spent.
    _required("delta", Rational),
    _required("rho", Rational),
    _required("reason"),
    _required("joined_by"),
    _required("joined_at"),
    info=_since(3),
)

# An operator's correction of a budget: a recovery from its releases, or a confirmation of the clock.
repairs = sa.Table(
    "dpstats_repairs",
    metadata,
    _required("id", sa.Integer, primary_key=True),
    _budget_id(),
    _required("what"),
    _required("reason"),
    _required("repaired_by"),
    _required("repaired_at"),
    info=_since(4),
)
