"""The kinds and conventions that a job took from a dataset's cells when it first read them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import pins


def stored_pins(ledger: Ledger, location: str) -> dict[str, list[Any]]:
    with ledger.database.transaction() as connection:
        rows = connection.execute(pins.select().filter_by(location=location))
        return {row.name: json.loads(row.reading) for row in rows}


def store_pins(ledger: Ledger, location: str, found: Mapping[str, Sequence[Any]]) -> None:
    """The first to be stored stays."""
    with ledger.database.transaction(write=True) as connection:
        known = {row.name for row in connection.execute(pins.select().filter_by(location=location))}
        if new := [
            {"location": location, "name": name, "reading": json.dumps(found[name])}
            for name in found.keys() - known
        ]:
            connection.execute(pins.insert(), new)
