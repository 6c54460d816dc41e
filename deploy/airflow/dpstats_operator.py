"""An Airflow 3 operator for `dpstats run`. Put this file in the DAG folder.

It starts the command as a subprocess, so dpstats and Airflow need not share an environment.
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Mapping
from typing import Any

from airflow.sdk import BaseOperator

try:
    from airflow.sdk.exceptions import AirflowException, AirflowFailException
except ImportError:  # They moved there in Airflow 3.2.
    from airflow.exceptions import AirflowException, AirflowFailException

# Fixed for a DAG run, however late a retry comes. A manual run may have no logical date.
DAY_BEFORE_THE_RUN = "{{ ((dag_run.logical_date or dag_run.run_after) - macros.timedelta(days=1)) | ds }}"

_FINAL = {
    2: "the job file or its data is invalid",
    3: "the privacy budget is exhausted",
    4: "a check rejected",
}
_GRACE = 30  # Seconds for a stopped run to remove its scratch.


class DPStatsRunOperator(BaseOperator):
    """Run a job file for one date, and return its release (the output of `--json`).

    A failure or late data is left to the task's `retries`, which replay what the ledger holds. Bad input, an
    exhausted budget and a rejection fail the task at once.

    Args:
        job: The job file's path on the Airflow worker.
        date: The date to audit.
        revision: Names a deliberate second run of a date, which is charged again.
        fail_on_reject: Fail the task if a check rejects.
        executable: The `dpstats` command.
        env: Variables to add to the environment. Take secrets from Airflow connections, which it masks.
    """

    template_fields = ("job", "date", "revision", "executable", "env")

    def __init__(
        self,
        *,
        job: str,
        date: str = DAY_BEFORE_THE_RUN,
        revision: str | None = None,
        fail_on_reject: bool = False,
        executable: str = "dpstats",
        env: Mapping[str, str] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.job = job
        self.date = date
        self.revision = revision
        self.fail_on_reject = fail_on_reject
        self.executable = executable
        self.env = env
        self._process: subprocess.Popen[str] | None = None

    def execute(self, context: Any) -> dict[str, Any]:
        command = [self.executable, "run", "--json", f"--date={self.date}"]
        if self.revision:
            command.append(f"--revision={self.revision}")
        if self.fail_on_reject:
            command.append("--fail-on-reject")
        with tempfile.TemporaryFile() as release:
            try:
                self._process = subprocess.Popen(
                    [*command, "--", str(self.job)],
                    stdin=subprocess.DEVNULL,
                    stdout=release,
                    stderr=subprocess.PIPE,
                    env={**os.environ, **(self.env or {})},
                    encoding="utf-8",
                    errors="replace",
                )
            except FileNotFoundError:
                raise AirflowFailException(
                    f"{self.executable} was not found. Set `executable` to the full path of dpstats."
                ) from None
            try:
                for line in self._process.stderr or ():
                    self.log.info("%s", line.rstrip())
                status = self._process.wait()
            finally:
                self.on_kill()
            if status in _FINAL:
                raise AirflowFailException(f"dpstats ended with status {status}: {_FINAL[status]}.")
            if status != 0:
                reason = "the data has not arrived" if status == 5 else "see the log above"
                raise AirflowException(f"dpstats ended with status {status}: {reason}.")
            release.seek(0)
            return json.load(release)

    def on_kill(self) -> None:
        if self._process is not None and self._process.poll() is None:
            self._process.terminate()
            try:
                self._process.wait(_GRACE)
            except subprocess.TimeoutExpired:
                self._process.kill()
