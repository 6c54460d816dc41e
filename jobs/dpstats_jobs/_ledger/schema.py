"""The ledger's tables, and the steps that bring an older ledger up to date.

To change the schema, append a step to `MIGRATIONS`. Earlier steps must go on making the tables of their
own version, so a new column is appended to its table only after `_VERSION_1` has copied that.
"""

from collections.abc import Callable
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
)

# Every path (kind "path") and every job's dataset (kind "name") that has drawn on a budget.
aliases = sa.Table(
    "dpstats_aliases",
    metadata,
    _required("kind", primary_key=True),
    _required("alias", primary_key=True),
    _budget_id(),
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
    sa.Index("dpstats_charges_by_budget", "budget_id", "part"),
)

# Why a date's last attempt stopped: one word, since an error's text may quote the data.
stops = sa.Table(
    "dpstats_setbacks",
    metadata,
    _required("job", primary_key=True),
    _required("date", sa.Date, primary_key=True),
    _required("status"),
)

deliveries = sa.Table("dpstats_deliveries", metadata, _required("notice", primary_key=True))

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


_VERSION_1 = sa.MetaData()
for _table in list(metadata.tables.values()):
    _table.to_metadata(_VERSION_1)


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
)

# The ledger's one secret. A row lasts only as long as its round is open.
handicaps = sa.Table(
    "dpstats_handicaps",
    metadata,
    _required("round_key", sa.Text, sa.ForeignKey("dpstats_rounds.key"), primary_key=True),
    _required("handicap", sa.BigInteger),
)

# What an alarm muted, from the date of its run until `last_date`, which an acknowledgement sets.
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
)

_COLUMNS_OF_VERSION_3 = [
    (budgets, sa.Column("name", sa.Text)),
    (budgets, sa.Column("renews", sa.Text)),
    (aliases, sa.Column("unit", sa.Text)),  # Under a named budget, whose datasets each have their own.
    (charges, _required("reserved_at", server_default="")),  # By the ledger's clock. It gives the period.
]
for _table, _column in _COLUMNS_OF_VERSION_3:
    _table.append_column(_column)
_INDEXES_OF_VERSION_3 = [
    sa.Index("dpstats_budgets_by_name", budgets.c.name, unique=True),
    sa.Index("dpstats_charges_by_time", charges.c.budget_id, charges.c.reserved_at),
]


def _create_tables(connection: sa.Connection) -> None:
    _VERSION_1.create_all(connection, checkfirst=False)
    connection.execute(versions.insert().values(version=0))


def _add_watches(connection: sa.Connection) -> None:
    metadata.create_all(connection, [rounds, handicaps, incidents], checkfirst=False)


def _add_names_and_periods(connection: sa.Connection) -> None:
    for table, column in _COLUMNS_OF_VERSION_3:
        definition = sa.schema.CreateColumn(column).compile(connection)
        connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD COLUMN {definition}")
    # The nearest that an older ledger has to the time of a reservation, and never before it.
    last_change = sa.select(runs.c.updated_at).where(runs.c.key == charges.c.run_key).scalar_subquery()
    connection.execute(charges.update().values(reserved_at=last_change))
    for index in _INDEXES_OF_VERSION_3:
        index.create(connection)
    joins.create(connection)


# Step i takes a ledger from version i to version i + 1.
MIGRATIONS: list[Callable[[sa.Connection], None]] = [_create_tables, _add_watches, _add_names_and_periods]


def stored_version(connection: sa.Connection, label: str) -> int:
    """The ledger's version, which is 0 for a database without one."""
    present = set(sa.inspect(connection).get_table_names()) & set(metadata.tables)
    if not present:
        return 0
    found = connection.scalars(sa.select(versions.c.version)).all() if versions.name in present else []
    version = found[0] if len(found) == 1 and isinstance(found[0], int) else 0
    if version > len(MIGRATIONS):
        raise LedgerError(
            f"The ledger {label} has version {version}, from a newer dpstats; this one knows versions up to "
            f"{len(MIGRATIONS)}. Upgrade dpstats."
        )
    if version < 1 or (version == len(MIGRATIONS) and present != set(metadata.tables)):
        raise LedgerError(f"The ledger {label} is damaged: part of it is gone. Restore it from a backup.")
    return version


def migrate(connection: sa.Connection, label: str) -> None:
    """Apply the missing steps. The caller's transaction makes that all or nothing."""
    for step in MIGRATIONS[stored_version(connection, label) :]:
        step(connection)
    connection.execute(versions.update().values(version=len(MIGRATIONS)))
