"""The record of each submission, kept so that `status`, `logs` and `cancel` can find the run.

A record holds no flag, option or environment variable. Logs may hold errors meant for the operator, so
records and logs are owner-only and stay out of the job's output folder, which is made to be shared.
"""

import hashlib
import json
import os
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from dpstats._suggestions import suggest
from dpstats.errors import InputError
from dpstats_jobs._reports.files import write_whole

_VERSION = 1
_RECORD = "submission.json"

# Neither a detached process nor SLURM without accounting remembers how a run ended, so these shell lines
# do. Their arguments are the file for the status, then the command. The trap lets the shell outlive a
# cancellation for as long as the run takes to remove its scratch.
WRAPPER = """\
trap : INT TERM
file=$1
shift
"$@"
status=$?
echo "$status" > "$file"
exit "$status"
"""

Handle = dict[str, str]


@dataclass(frozen=True)
class Submission:
    """One submission of a job file. `run` names it, and is safe as a name in every system."""

    job_file: Path
    run: str
    via: str
    submitted: str
    handle: Handle = field(default_factory=dict)
    cancelled: bool = False

    @classmethod
    def new(cls, job_file: Path, via: str) -> "Submission":
        now = datetime.now(UTC)
        run = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        return cls(job_file.absolute(), run, via, now.isoformat(timespec="microseconds"))

    @property
    def folder(self) -> Path:
        return _folder_of(self.job_file) / self.run

    @property
    def log_file(self) -> Path:
        return self.folder / "run.log"

    @property
    def exit_file(self) -> Path:
        return self.folder / "exit-status"

    def exit_status(self) -> int | None:
        try:
            return int(self.exit_file.read_text())
        except (FileNotFoundError, ValueError):
            return None

    def read_log(self) -> str:
        return self.log_file.read_text(encoding="utf-8", errors="replace") if self.log_file.exists() else ""

    def make_folder(self) -> None:
        try:
            self.folder.parent.mkdir(parents=True, exist_ok=True)
            self.folder.mkdir(mode=0o700)
        except OSError as error:
            raise InputError(
                f"Cannot keep a record of the submission in {self.folder.parent}: {error.strerror}. "
                "Set DPSTATS_SUBMISSIONS to a folder that you can write to."
            ) from None

    def save(self) -> None:
        fields = {name: getattr(self, name) for name in ("via", "submitted", "handle", "cancelled")}
        write_whole(self.folder / _RECORD, json.dumps({"version": _VERSION, **fields}, indent=2) + "\n")


def submissions(job_file: Path) -> list[Submission]:
    """The job's submissions, oldest first."""
    return sorted((_load(job_file, run) for run in _runs(job_file)), key=lambda found: found.submitted)


def find(job_file: Path, run: str | None) -> Submission:
    """The named submission, or else the latest."""
    runs = _runs(job_file)
    if not runs:
        if not job_file.is_file():
            raise InputError(f"There is no job file at {job_file}. Give the path that was submitted.")
        raise InputError(f"{job_file} has no submissions. Start one with `dpstats submit`.")
    if run is None:
        # Names sort by the second; only those of the last second need to be opened.
        last = [name for name in runs if name.rpartition("-")[0] == runs[0].rpartition("-")[0]]
        return max((_load(job_file, name) for name in last), key=lambda found: found.submitted)
    if run not in runs:
        raise InputError(f"{job_file} has no submission {run!r}. {suggest(run, runs)}")
    return _load(job_file, run)


def _folder_of(job_file: Path) -> Path:
    if root := os.environ.get("DPSTATS_SUBMISSIONS"):
        place = hashlib.sha256(os.fsencode(job_file.parent.resolve())).hexdigest()[:16]
        return Path(root).resolve() / place / job_file.name
    return job_file.parent.resolve() / ".dpstats-submissions" / job_file.name


def _runs(job_file: Path) -> list[str]:
    """Newest first. Other users' submissions cannot be read, and are left out."""
    folders = _folder_of(job_file).glob("*")
    return sorted((folder.name for folder in folders if os.path.isfile(folder / _RECORD)), reverse=True)


def _load(job_file: Path, run: str) -> Submission:
    path = _folder_of(job_file) / run / _RECORD
    try:
        fields = json.loads(path.read_text())
        newer = fields.pop("version") > _VERSION
        if not newer:
            return Submission(job_file.absolute(), run, **fields)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"The record {path} is damaged. Delete its folder; the ledger is not affected."
        ) from None
    raise InputError(f"The record {path} was written by a newer dpstats. Upgrade to read it.")
