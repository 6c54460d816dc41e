"""Each date of a partitioned dataset has a budget to itself, so no two may lead to the same data.

This looks at the links as they are now. The ledger's claims remember what earlier runs read.
"""

import glob
import os
from collections.abc import Iterator
from datetime import date

from dpstats.errors import DataError
from dpstats_jobs._ledger.locations import as_globs, canonical, covers, fill_date
from dpstats_pipeline._tables import Table
from dpstats_pipeline._urls import layers

_TWO_DIGIT_YEARS = range(1969, 2069)  # As POSIX reads %y.


def require_own_data(template: str, day: date, table: Table) -> None:
    """`table` was opened for `day`, and `template` is its dataset's canonical path."""
    no_century = fill_date(template, date(2001, 1, 1)) == fill_date(template, date(2101, 1, 1))
    if no_century and day.year not in _TWO_DIGIT_YEARS:
        raise DataError(
            f"it is partitioned, but the path for {day} leads to another date's data. Check the date, or "
            "spell the path's year with %Y."
        )
    if "://" in template:
        return
    own = fill_date(template, day)
    wrappers = [layer.partition("://")[0] for layer in layers(table.paths[0])[:-1]]
    if "dir" in wrappers:
        raise DataError("it is partitioned, and dir:: would hide links between dates. Give the whole path.")
    paths = [own] if wrappers else [one for file in table.files for one in _with_contents(file.path)]
    for other in _other_names(paths, template):
        if covers(template, other) and not covers(own, other):
            raise DataError(
                f"it is partitioned, but the path for {day} leads to another date's data, {other}. "
                "Remove the link."
            )


def _other_names(paths: list[str], template: str) -> Iterator[str]:
    """Where these local files really are, and which of any date's paths lead to them too."""
    yield from map(canonical, paths)
    linked = {
        _identity(path)
        for path in paths
        if not covers(template, canonical(path)) or (os.path.isfile(path) and os.stat(path).st_nlink > 1)
    }
    if linked:  # Only then is it worth visiting every date.
        yield from (path for path in _all_paths(template) if _identity(path) in linked)


def _all_paths(template: str) -> Iterator[str]:
    for pattern in as_globs(template):
        for match in glob.glob(pattern, recursive=True):
            yield from _with_contents(match)


def _with_contents(path: str) -> Iterator[str]:
    """A file, or a folder with its files. Dates may share Zarr's metadata; the glob skips Zarr 2's."""
    below = glob.glob(f"{glob.escape(path)}/**", recursive=True)
    return (one for one in [path, *below] if os.path.exists(one) and os.path.basename(one) != "zarr.json")


def _identity(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino
