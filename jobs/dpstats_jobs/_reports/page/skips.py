"""The checks that runs passed over. That is free, so only the release files record it."""

import json
from collections import defaultdict
from datetime import date
from typing import NamedTuple

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._reports.files import release_files

_STATES = "skipped", "learning"


class Skip(NamedTuple):
    state: str
    reason: str


def skipped_nights(job: Job, first: date, last: date) -> dict[str, dict[date, Skip]]:
    """By check and date."""
    found: dict[str, dict[date, Skip]] = defaultdict(dict)
    for file in release_files(job, first, last):
        try:
            day, content = date.fromisoformat(file.name[:10]), file.read_bytes()
            document = json.loads(content) if any(f'"{one}": '.encode() in content for one in _STATES) else {}
            for state in _STATES:
                for check, reason in document.get(state, {}).items():
                    found[check][day] = Skip(state, reason)
        except (OSError, ValueError, AttributeError):  # A replay will mend it.
            continue
    return dict(found)
