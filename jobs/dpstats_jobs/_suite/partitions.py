"""Each date of a partitioned dataset has a budget to itself, so no two may lead to the same data.

The ledger's claims catch one file under two dates. Hard links give it two names, and are caught here.
"""

import glob
import os
import re
from collections.abc import Iterator
from datetime import date

from dpstats.errors import DataError
from dpstats_jobs._ledger.locations import DATE_FIELD, fill_date, overlap
from dpstats_pipeline._tables import Table


def require_own_data(template: str, day: date, table: Table) -> None:
    """`table` was opened for `day`, and `template` is its dataset's canonical path."""
    paths = [file.path for file in table.files if "://" not in template and os.path.isfile(file.path)]
    linked = {_identity(path) for path in paths if os.stat(path).st_nlink > 1}
    for other in _all_paths(template) if linked else ():
        if _identity(other) in linked and not overlap(other, fill_date(template, day)):
            raise DataError(
                f"it is partitioned, but the path for {day} leads to another date's data, {other}. "
                "Remove the link."
            )


def _all_paths(template: str) -> Iterator[str]:
    def any_date(field: re.Match[str]) -> str:
        return re.sub(r"\d", "[0-9]", fill_date(field[0], date(2000, 1, 1)))

    # Brackets and stars may be wildcards or part of a name.
    for pattern in {DATE_FIELD.sub(any_date, one) for one in (template, glob.escape(template))}:
        for match in glob.glob(pattern, recursive=True):
            below = glob.glob(f"{glob.escape(match)}/**", recursive=True)
            yield from filter(os.path.exists, [match, *below])


def _identity(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino
