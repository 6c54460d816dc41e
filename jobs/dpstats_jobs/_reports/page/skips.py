"""The checks that runs passed over. That is free, so only the release files record it."""

import json
from collections import defaultdict
from datetime import date
from typing import NamedTuple

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._reports.files import release_files

_STATES = "skipped", "learning"
_HEAD_BYTES = 4096


class Skip(NamedTuple):
    state: str
    reason: str


def skipped_nights(job: Job, first: date, last: date) -> dict[str, dict[date, Skip]]:
    """By check and date."""
    found: dict[str, dict[date, Skip]] = defaultdict(dict)
    for file in release_files(job):
        try:
            day = date.fromisoformat(file.name[:10])
            with file.open("rb") as stream:  # They come before the decisions, which are most of the file.
                head = stream.read(_HEAD_BYTES)
                has_skips = any(f'\n  "{state}": '.encode() in head for state in _STATES)
                document = json.loads(head + stream.read()) if has_skips and first <= day <= last else {}
            for state in _STATES:
                for check, reason in document.get(state, {}).items():
                    found[check][day] = Skip(state, reason)
        except (OSError, ValueError, AttributeError):  # A replay will mend it.
            continue
    return dict(found)
