"""The files that a job publishes."""

import json
import os
import secrets
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from dpstats_jobs._jobfile.job import Job, file_name
from dpstats_jobs._ledger.ledger import Release

RELEASE_FORMAT = 1


def write_whole(path: Path, text: str) -> Path:
    """Replace a file in one step, so that no reader sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        draft.write_text(text, encoding="utf-8")
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def release_path(job: Job, day: date, revision: str) -> Path:
    return job.folder / (f"{day}.{file_name(revision)}.json" if revision else f"{day}.json")


def write_release(job: Job, day: date, revision: str, releases: Sequence[Release]) -> Path:
    """A run's decisions as JSON. It holds stored values only, so a replay writes the same bytes."""
    document = {
        "format": RELEASE_FORMAT,
        "job": job.name,
        "date": day.isoformat(),
        "revision": revision or None,
        "checks": [{**release.document, "released_at": release.released_at} for release in releases],
    }
    text = json.dumps(document, indent=2, ensure_ascii=False)
    return write_whole(release_path(job, day, revision), f"{text}\n")
