"""Each date of a partitioned dataset has a budget to itself, so no two may lead to the same data.

This looks at the links as they are now. The ledger's claims remember what earlier runs read.
"""

import glob
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from stat import S_ISREG

from dpstats.errors import DataError
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._ledger.locations import as_globs, covers, fill_date
from dpstats_pipeline.extension import ZARR_MARKERS, Table, canonical, protocols

_TWO_DIGIT_YEARS = range(1969, 2069)  # As POSIX reads %y.


class Partitions:
    """The dates of one dataset, by its canonical path. It remembers their files, so keep it briefly."""

    def __init__(self, template: str) -> None:
        self._template = template
        self._listing: dict[tuple[int, int], list[str]] = {}
        self._listed_for: date | None = None

    def require_own_data(self, day: date, table: Table) -> None:
        """`table` was opened for `day`."""
        template = self._template
        no_century = fill_date(template, date(2001, 1, 1)) == fill_date(template, date(2101, 1, 1))
        if no_century and day.year not in _TWO_DIGIT_YEARS:
            raise DataError(
                f"it is partitioned, but the path for {day} leads to another date's data. Check the date, or "
                "spell the path's year with %Y."
            )
        if "://" in template:
            return
        own = fill_date(template, day)
        wrappers = protocols(table.paths[0])[:-1]
        if "dir" in wrappers:
            raise DataError(
                "it is partitioned, and a dir:: path could hide that two dates share a file. Give the whole "
                "path, without dir::."
            )
        for path in [own] if wrappers else [one for file in table.files for one in _with_contents(file.path)]:
            for other in self._other_names(path, day):
                if covers(template, other) and not covers(own, other):
                    raise DataError(
                        f"it is partitioned, but the path for {day} leads to another date's data, {other}. "
                        "Remove the link."
                    )

    def _other_names(self, path: str, day: date) -> Iterator[str]:
        """Where this local file really is, and which of any date's paths lead to it too."""
        try:
            status = os.stat(path)
        except OSError:  # A broken link leads to no records.
            return
        yield (real := canonical(path))
        # Only a link makes it worth visiting every date.
        if not covers(self._template, real) or (S_ISREG(status.st_mode) and status.st_nlink > 1):
            identity = status.st_dev, status.st_ino
            if identity not in self._listing and self._listed_for != day:  # It may have arrived since.
                self._listing, self._listed_for = self._paths_by_identity(), day
            yield from self._listing.get(identity, ())

    def _paths_by_identity(self) -> dict[tuple[int, int], list[str]]:
        found = defaultdict(list)
        matches = {one for pattern in as_globs(self._template) for one in glob.glob(pattern, recursive=True)}
        for path in (one for match in sorted(matches) for one in _with_contents(match)):
            with suppress(OSError):  # What cannot be reached cannot be read for another date either.
                status = os.stat(path)
                found[status.st_dev, status.st_ino].append(path)
        return found


def partitions_of(dataset: Dataset) -> Partitions | None:
    """None unless its path tells its dates apart."""
    return Partitions(dataset.location) if dataset.partitioned and not dataset.date_column else None


def _with_contents(path: str) -> Iterator[str]:
    """A file, or a folder with its files, but for hidden ones and Zarr's metadata, which dates may share."""
    yield path
    for folder, folders, files in os.walk(path, followlinks=True):
        folders[:] = (name for name in folders if not name.startswith("."))
        yield from (
            f"{folder}/{name}" for name in (*folders, *files) if name[0] != "." and name not in ZARR_MARKERS
        )
