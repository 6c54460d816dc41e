"""The files that a job publishes."""

import json
import os
import secrets
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from dpstats_jobs._jobfile.job import Job, file_name
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import AD_HOC
from dpstats_jobs.errors import JobFileError, LedgerError

RELEASE_FORMAT = 1
_AD_HOC_FOLDER = "ad-hoc"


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


def require_output(job: Job) -> None:
    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=job.folder).close()
    except OSError as error:
        raise JobFileError(
            f"Cannot write to {job.folder}: {error.strerror}. Choose another output."
        ) from None


def release_path(job: Job, day: date, revision: str) -> Path:
    return job.folder / (f"{day}.{file_name(revision)}.json" if revision else f"{day}.json")


def require_known_releases(job: Job, ledger: Ledger) -> None:
    """A lost, emptied or outdated ledger looks like a fresh budget. The files that it published tell."""
    # Read first, since a file is written only after its decisions are stored.
    files = job.folder.glob("[0-9][0-9][0-9][0-9]-??-??*.json")
    published = Counter({file.name: _decisions_in(file) for file in files})
    asked = {file.stem for file in (job.folder / _AD_HOC_FOLDER).glob(f"{AD_HOC}*.json")}
    runs = history.published_runs(ledger, job.name)
    known = Counter({release_path(job, *run).name: count for run, count in runs.items()})
    lost = asked - history.ad_hoc_keys(ledger, job.name) if asked else ()
    if unknown := [*(published - known), *(f"{_AD_HOC_FOLDER}/{key}.json" for key in lost)]:
        raise LedgerError(
            f"{job.folder} holds a release, {max(unknown)}, that the ledger {ledger.database.label} does not "
            "know, so what was spent is not being counted. Restore the ledger. If those releases are of "
            "other data, move them away."
        )


def _decisions_in(file: Path) -> int:
    try:
        document = json.loads(file.read_bytes())
        return len(document["checks"]) + len(document["under_other_settings"])
    except (OSError, ValueError, LookupError, TypeError):  # A replay will mend it.
        return 1


def write_release(job: Job, ledger: Ledger, day: date, revision: str, decisions: Sequence[Decision]) -> Path:
    """A run's decisions as JSON. It holds stored values only, so a replay writes the same bytes.

    What was published for the date under other settings stays in the file.
    """
    current = {one.key: one for one in decisions if one.released_at}
    skipped = {one.name: one.summary for one in decisions if not one.released_at}
    decided = history.decisions(ledger, job.name, day, day)
    others = [one.key for one in decided if one.revision == revision and one.key not in current]
    stored = ledger.releases(others)
    document = {
        "format": RELEASE_FORMAT,
        "job": job.name,
        "date": day.isoformat(),
        "revision": revision or None,
        "complete": len(decisions) == len(job.checks),
        **({"skipped": skipped} if skipped else {}),
        "checks": list(map(_published, current.values())),
        "under_other_settings": [_published(stored[key]) for key in others],
    }
    return _write_json(release_path(job, day, revision), document)


def write_ad_hoc(job: Job, decision: Decision) -> Path:
    """Each ad-hoc decision has a file to itself, named by its key."""
    document = {"format": RELEASE_FORMAT, "job": job.name, "checks": [_published(decision)]}
    return _write_json(job.folder / _AD_HOC_FOLDER / f"{decision.key}.json", document)


def _write_json(path: Path, document: Mapping[str, Any]) -> Path:
    return write_whole(path, f"{json.dumps(document, indent=2, ensure_ascii=False)}\n")


def _published(decision: Decision) -> dict[str, Any]:
    return decision.document() | {"released_at": decision.released_at}
