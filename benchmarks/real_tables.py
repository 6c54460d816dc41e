"""Speed on tables as users have them, as ratios measured in one run. Run it on an idle machine.

python -m benchmarks.real_tables [GROUP ...]

`bucket` needs moto. `night` takes version 0.1.0 from git's history, and most of the time is that version's.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.dataset
import pyarrow.parquet as pq
import scipy.stats

import dpstats
import dpstats_jobs
from benchmarks.baselines import CORES, in_turns, seconds
from benchmarks.speed import report
from dpstats._execution.threads import ThreadEngine
from dpstats_pipeline.extension import ReadOptions, open_table, stage_table

RANDOM = np.random.default_rng(0)
ROOT, RELEASED = Path(__file__).parents[1], "798aed4"
DATES = [date(2026, 1, 1) + timedelta(day) for day in range(31)]
SITES = ["north", "south", "east", "west", "centre"]
LATENCY = 0.05
JOB = """
name = "night"
engine = {{ kind = "threads" }}
[datasets.visits]
path = "{folder}/{{date}}.parquet"
unit = "person"
budget = {{ epsilon = 1000 }}
bounds = {{ age = [0, 100], wait = [0, 200], cost = [0, 100], visits = [0, 20] }}
"""
CHECK = """
[[checks]]
name = "{site} {number}"
test = "mmd"
x = {{ dataset = "visits", days = [-30, -1], where = {{ site = "{site}" }}, columns = {columns} }}
y = {{ dataset = "visits", where = {{ site = "{site}" }} }}
epsilon = 1
"""
COLUMN_SETS = [
    ["age", "wait", "cost", "visits", "ward", "urgent"],
    ["age", "ward"],
    ["wait", "urgent", "visits"],
    ["cost", "visits", "age"],
]


def visits(rows, people=150_000):
    """Eight mixed columns."""
    return pa.table(
        {
            "person": RANDOM.integers(0, people, rows),
            "site": RANDOM.choice(SITES, rows),
            "age": RANDOM.integers(0, 100, rows),
            "wait": pa.array(RANDOM.exponential(30, rows).round(1), mask=RANDOM.random(rows) < 0.02),
            "cost": RANDOM.lognormal(2, 1, rows).round(2),
            "visits": RANDOM.poisson(3, rows),
            "ward": np.char.add("ward ", RANDOM.integers(0, 12, rows).astype(str)),
            "urgent": RANDOM.random(rows) < 0.3,
        }
    )


def write_job(folder, data, checks, more=""):
    folder.mkdir()
    written = [
        CHECK.format(site=site, number=number, columns=json.dumps(columns))
        for site in SITES
        for number, columns in enumerate(COLUMN_SETS)
    ]
    (folder / "job.toml").write_text(JOB.format(folder=data) + more + "".join(written[:checks]))
    return folder / "job.toml"


def stage(path, rows, **options):
    with ThreadEngine().workspace() as workspace:
        assert stage_table(open_table(path, ReadOptions(**options)), workspace).rows.count == rows


def drift(_, rows=500_000):
    x, y = RANDOM.normal(size=(2, rows, 30))
    dpstats.drift_test(x[:1000], y[:1000], epsilon=1)
    ours = seconds(partial(dpstats.drift_test, x, y, epsilon=1), 3)
    slow = seconds(lambda: [scipy.stats.ks_2samp(a, b) for a, b in zip(x.T, y.T, strict=True)])
    report(f"Drift, {rows:,} + {rows:,} rows, 30 columns: SciPy / ours", slow, ours, 6)


def small_files(folder, files=2000, rows=250):
    for kind, write in (("parquet", pq.write_table), ("csv", pyarrow.csv.write_csv)):
        (place := folder / kind).mkdir()
        for number in range(files):
            write(visits(rows), place / f"{number:04}.{kind}")

        def read(place=place, kind=kind):
            assert pyarrow.dataset.dataset(place, format=kind).to_table().num_rows == files * rows

        times = in_turns(partial(stage, place, files * rows), read, 3)
        report(f"{files:,} {kind} files of {rows} rows: staging / pyarrow", *times, most=3)


@contextmanager
def slow_bucket():
    """The settings of an S3 server on loopback, and a list of when each request began to wait for it."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    service, arrivals = DomainDispatcherApplication(create_backend_app), []

    def delayed(request, respond):
        arrivals.append(time.perf_counter())
        time.sleep(LATENCY)
        return service(request, respond)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    server = make_server("127.0.0.1", 0, delayed, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield {"key": "x", "secret": "x", "endpoint_url": f"http://127.0.0.1:{server.port}"}, arrivals
    finally:
        server.shutdown()


def bucket(folder, rows=2000):
    import fsspec

    with slow_bucket() as (settings, arrivals):
        store = fsspec.filesystem("s3", **settings)
        store.mkdir("tables")
        for day in DATES:
            pq.write_table(visits(rows), content := pa.BufferOutputStream())
            store.pipe(f"tables/visits/{day}.parquet", content.getvalue().to_pybytes())
        listed = ", ".join(f'{key} = "{value}"' for key, value in settings.items())
        job = write_job(folder / "job", "s3://tables/visits", 1, f"storage_options = {{ {listed} }}\n")
        runs = {
            "a folder": partial(stage, "s3://tables/visits", 31 * rows, storage_options=settings),
            "a window": partial(dpstats_jobs.run, job, DATES[-1]),
        }
        for name, run in runs.items():
            arrivals.clear()
            run()
            # The time during which some request was being delayed. The rest is moto's work, and ours.
            waited = LATENCY + np.minimum(np.diff(sorted(arrivals)), LATENCY).sum()
            title = f"31 files on S3, {name}, {len(arrivals)} requests: waited / summed"
            report(title, waited, LATENCY * len(arrivals), most=0.25)


def time_nights(code, data, sizes):
    """Nights of so many checks, in a process of its own, after one check that loads and compiles the code."""
    script = (
        "import sys, time, dpstats_jobs\n"
        "for job in sys.argv[2:]:\n"
        "    t = time.monotonic(); dpstats_jobs.run(job, sys.argv[1]); print(time.monotonic() - t)"
    )
    jobs = [write_job(data / f"{checks} by {code.name}", data, checks) for checks in (1, *sizes)]
    paths = {"PYTHONPATH": os.pathsep.join(str(code / part) for part in (".", "pipeline", "jobs"))}
    words = [sys.executable, "-W", "ignore", "-c", script, str(DATES[-1]), *jobs]
    return list(map(float, subprocess.check_output(words, cwd=data, env=os.environ | paths).split()))[1:]


def night(folder, rows=20_000):
    for day in DATES:
        pq.write_table(visits(rows), folder / f"{day}.parquet")
    released = folder / "released"
    released.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
    (ours,) = time_nights(ROOT, folder, [20])
    # The sites are alike, and each has four checks, so two of them give the time of all five.
    one_site, two_sites = time_nights(released, folder, [4, 8])
    slow = one_site + 4 * (two_sites - one_site)
    report("20 checks on a 30-day window: version 0.1.0 / ours", slow, ours, 10)
    words = [sys.executable, "-m", "dpstats_jobs", "plan", write_job(folder / "plan", folder, 20), "--json"]
    plans = json.loads(subprocess.check_output([*words, "--date", str(DATES[-1])]))
    planned = sum(check["seconds"] for check in plans["checks"])
    report("The same night: the longer of plan and run / the other", *sorted([planned, ours])[::-1], most=2)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (drift, small_files, bucket, night)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(groups)}; default: all")
    warnings.simplefilter("ignore")
    print(f"{CORES} cores. Times are in seconds.")
    for name in parser.parse_args().groups or groups:
        with tempfile.TemporaryDirectory() as temporary:
            groups[name](Path(temporary))
