"""Which budget pays for each file that has been read.

Paths say what a dataset may hold. Links, wildcards and edits can lead two budgets to one file all the same,
so the first to read a file claims it.
"""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from dpstats._data.names import fold
from dpstats_jobs._ledger import accounts
from dpstats_jobs._ledger.accounts import Payer
from dpstats_jobs._ledger.locations import overlap
from dpstats_jobs._ledger.schema import BY_COLUMN, aliases, claims
from dpstats_jobs.errors import JobFileError

_LOOKED_UP_AT_ONCE = 500


@dataclass(frozen=True)
class FileClaim:
    """The files that a dataset has for one date."""

    dataset: str
    location: str  # The dataset's canonical path.
    payer: Payer | None  # None for public data.
    part: str
    files: Sequence[str]  # Canonical too.


def record_claim(connection: sa.Connection, claim: FileClaim) -> None:
    """Record the files as this budget's, unless another budget, or another date's, pays for one of them."""
    number = None if claim.payer is None else accounts.find_account(connection, claim.payer).number
    linked = [file for file in claim.files if not overlap(file, claim.location)]
    for other, path in accounts.covering(connection, linked).items():
        if other != number:
            raise _taken(claim, path)
    if claim.payer is not None and linked:
        _require_own_unit(connection, claim, claim.payer, linked)
    # Digests, since a folder's name can be a value of the data.
    files = {hashlib.sha256(file.encode(errors="surrogatepass")).hexdigest(): file for file in claim.files}
    digests = iter(list(files))
    while some := list(itertools.islice(digests, _LOOKED_UP_AT_ONCE)):
        for row in connection.execute(sa.select(claims).where(claims.c.file.in_(some))).all():
            file = files.pop(row.file)
            if row.budget_id != number:
                raise _taken(claim, file)
            if row.part != claim.part and BY_COLUMN in row.part + claim.part:
                before = row.part if row.part.startswith(BY_COLUMN) else "its path"
                raise JobFileError(
                    f"Dataset {claim.dataset!r} is partitioned, and earlier runs took its dates from "
                    f"{before}. Put that setting back, or a row could be charged to two dates."
                )
            if row.part != claim.part:
                raise JobFileError(
                    f"Dataset {claim.dataset!r} is partitioned, but its path for {claim.part} leads to "
                    f"another date's data: {file} was charged to {row.part}. Give each date files of its own."
                )
    if claim.payer is not None:
        accounts.fix_unit(connection, claim.payer, claim.dataset)
    if files and number is not None:
        rows = [{"file": digest, "budget_id": number, "part": claim.part} for digest in files]
        connection.execute(claims.insert(), rows)


def _require_own_unit(
    connection: sa.Connection, claim: FileClaim, payer: Payer, linked: Sequence[str]
) -> None:
    """The datasets of a named budget each have a unit. A link must not read one's files by another's."""
    known = connection.execute(sa.select(aliases.c.alias, aliases.c.unit).filter_by(kind="path")).all()
    own = next((one.unit for one in payer.members if one.dataset == claim.dataset), None)
    declared = ((one.location, one.unit) for one in payer.members)
    for location, unit in (*declared, *known):
        if (
            unit is not None
            and fold(unit) != fold(own or "")
            and any(overlap(location, file) for file in linked)
        ):
            raise JobFileError(
                f"Dataset {claim.dataset!r} leads to {location}, whose unit is {unit!r}. Remove the link, or "
                "give it that unit."
            )


def _taken(claim: FileClaim, path: str) -> JobFileError:
    return JobFileError(
        f"Dataset {claim.dataset!r} leads to {path}, which another budget of the ledger pays for. Remove the "
        "link to it, or give the dataset that data's own path and budget."
    )
