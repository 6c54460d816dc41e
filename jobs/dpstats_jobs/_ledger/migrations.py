"""Bringing an empty database, or the ledger of an earlier release, up to date."""

import sqlalchemy as sa

from dpstats_jobs._ledger import schema
from dpstats_jobs._ledger.accounts import name_alias
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.premises import record_premises
from dpstats_jobs._ledger.schema import aliases, charges, incidents, metadata, runs, versions
from dpstats_jobs.errors import LedgerError


def _since(part: sa.Table | sa.Column | sa.Index) -> int:
    return part.info.get("since", 1)


def stored_version(connection: sa.Connection, label: str) -> int:
    """The ledger's version, which is 0 for a database without one."""
    present = set(sa.inspect(connection).get_table_names()) & set(metadata.tables)
    if not present:
        return 0
    found = connection.scalars(sa.select(versions.c.version)).all() if versions.name in present else []
    version = found[0] if len(found) == 1 and isinstance(found[0], int) else 0
    if version > schema.VERSION:
        raise LedgerError(
            f"The ledger {label} has version {version}, from a newer dpstats; this one knows versions up to "
            f"{schema.VERSION}. Upgrade dpstats."
        )
    if present != {name for name, table in metadata.tables.items() if _since(table) <= version}:
        raise LedgerError(f"The ledger {label} is damaged: part of it is gone. Restore it from a backup.")
    return version


def migrate(connection: sa.Connection, label: str) -> None:
    """Add what its version lacks. The caller's transaction makes that all or nothing."""
    version = stored_version(connection, label)
    for table in metadata.sorted_tables:
        if _since(table) > version:
            table.create(connection)
            continue
        for column in (one for one in table.columns if _since(one) > version):
            definition = sa.schema.CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD COLUMN {definition}")
        for index in (one for one in table.indexes if _since(one) > version):
            index.create(connection)
    _fill(connection, version)
    connection.execute(versions.delete())
    connection.execute(versions.insert().values(version=schema.VERSION))


def _fill(connection: sa.Connection, version: int) -> None:
    """Derive what is new from what that version stored."""
    if version < 3:  # The nearest that it has to the time of a reservation, and never before it.
        last_change = sa.select(runs.c.updated_at).where(runs.c.key == charges.c.run_key).scalar_subquery()
        connection.execute(charges.update().values(reserved_at=last_change))
    if version < 4:
        for row in connection.execute(sa.select(runs).filter_by(state="released")).all():
            record_premises(connection, row.job, Decision.from_row(row))
        for row in connection.execute(sa.select(incidents)).all():
            mutes = row.mutes if row.mutes != "dataset" else "column" if row.column_name else "volume"
            filled = {"mutes": mutes, "location": _only_path(connection, row.job, row.dataset)}
            connection.execute(incidents.update().filter_by(key=row.key).values(filled))


def _only_path(connection: sa.Connection, job: str, dataset: str) -> str | None:
    """Of a dataset's budget. With several, the ledger cannot tell which was that dataset's."""
    name = name_alias(job, dataset)
    budget = sa.select(aliases.c.budget_id).filter_by(kind="name", alias=name).scalar_subquery()
    paths = connection.scalars(sa.select(aliases.c.alias).filter_by(kind="path", budget_id=budget)).all()
    return paths[0] if len(paths) == 1 else None
