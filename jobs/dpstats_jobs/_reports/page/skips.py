"""The checks that runs passed over. That is free, so only the release files record it."""

import json
from collections import defaultdict
from datetime import date

from dpstats_jobs._jobfile.job import Job


def skipped_nights(job: Job, first: date, last: date) -> dict[str, dict[date, str]]:
    """Why, by check and date."""
    found: dict[str, dict[date, str]] = defaultdict(dict)
    for file in sorted(job.folder.glob("[0-9][0-9][0-9][0-9]-??-??*.json")):
        try:
            day, content = date.fromisoformat(file.name[:10]), file.read_bytes()
            if first <= day <= last and b'"skipped"' in content:
                for check, reason in json.loads(content)["skipped"].items():
                    found[check][day] = reason
        except (OSError, ValueError, LookupError, TypeError, AttributeError):  # A replay will mend it.
            continue
    return dict(found)
