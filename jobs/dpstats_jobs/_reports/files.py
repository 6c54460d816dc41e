"""The files that a job publishes."""

import heapq
import json
import os
import re
import secrets
import shlex
import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._jobfile.job import Job, file_name
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import AD_HOC
from dpstats_jobs.errors import JobFileError, LedgerError

RELEASE_FORMAT = 1
_RELEASE = re.compile(r"\d{4}-\d\d-\d\d.*\.json")
_COUNTED = 400
_AD_HOC_FOLDER = "ad-hoc"


def write_whole(path: Path, text: str, mode: int | None = None) -> Path:
    """Replace a file in one step, so that no reader sees half of it."""
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        if mode is not None:
            draft.chmod(mode)
        os.replace(draft, path)
    except OSError as error:  # A full disk names no file.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path


def require_output(job: Job) -> None:
    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=job.folder).close()
    except OSError as error:
        raise JobFileError(
            f"Cannot write to {job.folder}: {error.strerror}. Set another output in the job file."
        ) from None


def release_path(job: Job, day: date, revision: str) -> Path:
    return job.folder / _release_name(day, revision)


def _release_name(day: date, revision: str) -> str:
    return f"{day}.{file_name(revision)}.json" if revision else f"{day}.json"


def release_files(job: Job, first: date = date.min, last: date = date.max) -> list[Path]:
    names, low, high = os.listdir(job.folder) if job.folder.is_dir() else [], str(first), str(last)
    return [
        job.folder / name for name in sorted(filter(_RELEASE.fullmatch, names)) if low <= name[:10] <= high
    ]


def ad_hoc_files(job: Job) -> list[Path]:
    return list((job.folder / _AD_HOC_FOLDER).glob(f"{AD_HOC}*.json"))


def require_known_releases(job: Job, ledger: Ledger) -> None:
    """A lost, emptied or outdated ledger looks like a fresh budget. The files that it published tell."""
    # Read first, since a file is written only after its decisions are stored.
    # What a backup lacks was written after all that it has, so the latest files are enough to tell.
    files = heapq.nlargest(_COUNTED, release_files(job)[::-1], key=os.path.getmtime)
    published = Counter({file.name: _decisions_in(file) for file in files})
    asked = {file.stem for file in ad_hoc_files(job)}
    runs = history.published_runs(ledger, job.name, {parse_date(file.name[:10]) for file in files})
    known = Counter({_release_name(*run): count for run, count in runs.items()})
    lost = asked - history.ad_hoc_keys(ledger, job.name) if asked else ()
    if unknown := [*(published - known), *(f"{_AD_HOC_FOLDER}/{key}.json" for key in lost)]:
        raise LedgerError(
            f"{job.folder} holds a release, {max(unknown)}, that the ledger {ledger.database.label} does not "
            "know, so what was spent is not being counted. Restore the ledger, or charge those "
            f"releases again with `dpstats ledger {shlex.quote(job.file.name)} --recover --reason TEXT`."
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
    passed_over: dict[str, dict[str, str]] = defaultdict(dict)
    for one in (one for one in decisions if not one.released_at):
        passed_over[one.state][one.name] = one.summary
    decided = history.decisions(ledger, job.name, day, day)
    others = [one.key for one in decided if one.revision == revision and one.key not in current]
    stored = ledger.releases(others)
    document = {
        "format": RELEASE_FORMAT,
        "job": job.name,
        "date": day.isoformat(),
        "revision": revision or None,
        "complete": len(decisions) == len(job.checks),
        **passed_over,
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
