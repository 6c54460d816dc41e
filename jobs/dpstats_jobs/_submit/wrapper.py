"""The shell lines around a run, which leave its exit status beside its log.

Neither a detached process nor SLURM without accounting remembers how a run ended.
"""

from dpstats_jobs._submit.records import Submission

# Arguments: the file for the status, then the command. The trap lets the shell outlive a cancellation for
# as long as the run takes to remove its scratch.
WRAPPER = """\
trap : INT TERM
file=$1
shift
"$@"
status=$?
echo "$status" > "$file"
exit "$status"
"""


def exit_status(submission: Submission) -> int | None:
    try:
        return int(submission.exit_file.read_text())
    except (FileNotFoundError, ValueError):
        return None


def read_log(submission: Submission) -> str:
    try:
        return submission.log_file.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return ""
