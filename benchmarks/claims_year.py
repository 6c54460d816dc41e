"""A year of an insurer's extracts under one watch: are the five incidents found, and nothing else?

python -m benchmarks.claims_year [FOLDER]

The extracts come from ../shared/cases/claims.py, beside the checkout. They, the ledger and the report are
kept in FOLDER if one is given. Each incident is acknowledged on the day after it ends.
"""

import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from dpstats_jobs._cli import main as command

GENERATOR = Path(__file__).resolve().parents[2] / "shared" / "cases" / "claims.py"
FIRST, LAST = date(2026, 1, 1), date(2026, 12, 31)
# The first date, the last, and what the finding should say.
INCIDENTS = [
    (date(2026, 3, 10), date(2026, 3, 21), ("weight", "higher", None)),
    (date(2026, 3, 17), date(2026, 3, 17), ("HNR", "more missing", None)),
    (date(2026, 6, 2), date(2026, 6, 4), ("type", "categories", None)),
    (date(2026, 8, 4), date(2026, 8, 4), ("weight", "higher", "s3")),
    (date(2026, 10, 6), date(2026, 10, 6), (None, "fewer records", None)),
]
JOB = """
name = "claims"

[watch]
epsilon = 0.4
false_alarms_per_year = 0.1

[datasets.claims]
path = "claims/{date}.parquet"
unit = "member_id"
budget = { epsilon = 3 }

[[checks]]
name = "drift"
test = "drift"
watch = true
x = { dataset = "claims", days = [-28, -7], step = 7, min_days = 2 }
y = { dataset = "claims" }
tolerance = 0.02
volume = 0.5
by = { site = ["s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7"] }
"""


def output(*words: object) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if status := command(list(map(str, words))):
            raise SystemExit(f"dpstats {words[0]} ended with status {status}.")
    return printed.getvalue()


def run_year(job: Path) -> list[dict]:
    alarms, start = [], FIRST
    for first, last, _ in [*sorted(INCIDENTS, key=lambda one: one[1]), (LAST, LAST, None)]:
        checks = json.loads(output("run", job, "--from", start, "--to", last, "--json"))["checks"]
        alarms += [check for check in checks if check["reject"]]
        start = last + timedelta(1)
        # With two incidents open at once, this closes the one that has just ended.
        since = [alarm["date"] for alarm in alarms if str(first) <= alarm["date"] <= str(last)]
        if since and last < LAST:
            output("ack", job, "drift", "--since", since[0], "--reason", "The extract was mended.")
    return alarms


def main() -> int:
    if not GENERATOR.exists():
        print("Skipped: ../shared/cases/claims.py is not beside the checkout.")
        return 0
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[1] if sys.argv[1:] else temporary)
        if not (folder / "claims").exists():
            subprocess.run([sys.executable, GENERATOR, folder / "claims"], check=True)
        (job := folder / "job.toml").write_text(JOB)
        began = time.perf_counter()
        alarms = run_year(job)
        seconds, (balance,) = (
            time.perf_counter() - began,
            json.loads(output("ledger", job, "--json"))["datasets"],
        )
    right = set()
    for alarm in alarms:
        named = tuple(alarm["finding"][key] for key in ("column", "change", "segment"))
        matches = {
            at
            for at, (first, last, truth) in enumerate(INCIDENTS)
            if str(first) <= alarm["date"] <= str(last) and named == truth
        }
        right |= matches
        print(f"{alarm['date']}  {'right' if matches else 'WRONG'}  {alarm['summary']}")
    left = balance["remaining"]["epsilon"]
    met = len(right) == len(alarms) == len(INCIDENTS) and left > 0 and seconds <= 600
    print(f"{len(right)} of {len(INCIDENTS)} incidents in {len(alarms)} alarms; ε = {left:g} of 3 is left.")
    print(f"The backfill took {seconds:.0f} s (target: at most 600).{'' if met else '  MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
