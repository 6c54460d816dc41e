"""A year of an insurer's extracts under `init`'s watch: are the five incidents found, and nothing else?

python -m benchmarks.claims_year [FOLDER]

The extracts come from ../shared/cases/claims.py, beside the checkout. They, the ledgers and the reports are
kept in FOLDER if one is given. The year runs twice: with nothing acknowledged, and with each incident
acknowledged on the day after it ends.
"""

import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from benchmarks.jobs import SITES, decisions, output, watch
from benchmarks.shared import CLAIMS, absent

FIRST, LAST, MOST_SECONDS = date(2026, 1, 1), date(2026, 12, 31), 120
# The first date, the last, and what the finding should say. They are in the order in which they end.
INCIDENTS = [
    (date(2026, 3, 17), date(2026, 3, 17), ("HNR", "more missing", None)),
    (date(2026, 3, 10), date(2026, 3, 21), ("weight", "higher", None)),
    (date(2026, 6, 2), date(2026, 6, 4), ("type", "new categories", None)),
    (date(2026, 8, 4), date(2026, 8, 4), ("weight", "higher", "s3")),
    (date(2026, 10, 6), date(2026, 10, 6), (None, "fewer records", None)),
]


def alarms_of(job: Path, acknowledged: bool) -> list[dict[str, Any]]:
    alarms, start = [], FIRST
    for first, last, _ in INCIDENTS if acknowledged else ():
        alarms += [one for one in decisions(job, start, last) if one["reject"]]
        start = last + timedelta(1)
        if any(one["date"] == str(first) for one in alarms):
            output("ack", job, "anomalies", "--since", first, "--reason", "The extract was mended.")
    return alarms + [one for one in decisions(job, start, LAST) if one["reject"]]


def year(folder: Path, acknowledged: bool) -> bool:
    name = "acknowledged" if acknowledged else "unacknowledged"
    job = watch(folder / name, folder / f"claims/{FIRST}.parquet", "--unit", "member_id", more=SITES)
    began, alarms = time.perf_counter(), alarms_of(job, acknowledged)
    seconds = time.perf_counter() - began
    found = [
        (one["date"], *(one["finding"][key] for key in ("column", "change", "segment"))) for one in alarms
    ]
    right = set(found) & {(str(first), *named) for first, _, named in INCIDENTS}
    for alarm, key in zip(alarms, found, strict=True):
        print(f"{alarm['date']}  {'right' if key in right else 'WRONG'}  {alarm['summary']}")
    met = len(right) == len(alarms) == len(INCIDENTS) and seconds <= MOST_SECONDS
    print(f"{name}: {len(right)} of {len(INCIDENTS)} incidents in {len(alarms)} alarms.")
    print(f"The backfill took {seconds:.0f} s (target: at most {MOST_SECONDS}).{'' if met else '  MISSED'}")
    return met


def main() -> int:
    if absent(CLAIMS):
        return 0
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[1] if sys.argv[1:] else temporary)
        if not (folder / "claims").exists():
            subprocess.run([sys.executable, CLAIMS, folder / "claims"], check=True)
        return int(sum(year(folder, acknowledged) for acknowledged in (False, True)) < 2)


if __name__ == "__main__":
    sys.exit(main())
