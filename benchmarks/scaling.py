"""Figures of docs/reference/performance.md: python -m benchmarks.scaling [NAME ...] (Linux; 7 GB of disk).

Every job runs in a new driver, after a small one that starts its workers and loads the compiled kernels.
The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

import dpstats
from dpstats._data.sample import Sample
from dpstats._execution.rows import Shape
from dpstats._procedure.plan import Plan
from dpstats._statistics.cost import amount
from dpstats.extension import parse_test
from dpstats_jobs._engines import EngineSettings, open_engine

GIB = 2**30
HSIC_FEATURES = {"method": "features", "n_features": 90}
DASK = EngineSettings("dask", workers=2, memory_limit="1GiB")
Targets = Iterator[tuple[str, float, float, float]]  # What, its value, and the least and most allowed.


@dataclass(frozen=True)
class Job:
    test: str
    rows: int  # Of each side.
    options: dict[str, Any] = field(default_factory=dict)
    engine: EngineSettings = DASK
    shapes: tuple[tuple[int, ...], ...] = ((10,), (10,))
    dtype: str = "float64"

    @property
    def test_options(self) -> dict[str, Any]:
        return {"epsilon": 1, "scale": None if "bounds" in self.options else 1, **self.options}

    def __str__(self) -> str:
        rows = f"{self.rows:,}" + f" + {self.rows:,}" * (self.test == "mmd")
        return (
            f"{self.test} {rows} {self.options or ''} on {self.engine.values['workers']} × {self.engine.kind}"
        )


@dataclass(frozen=True)
class Run:
    seconds: float
    tasks: int
    driver_peak: int
    worker_peak: int
    planned: Plan


def peak_memory() -> tuple[int, int]:
    return os.getpid(), 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def stores(job: Job, folder: Path) -> list[Path]:
    """Random values in Zarr's default compression, in chunks of about 8 MB."""
    paths = []
    for seed, shape in enumerate(job.shapes):
        paths.append(folder / f"{seed}-{job.rows}-{np.prod(shape)}.zarr")
        if paths[-1].exists():
            continue
        step = min(job.rows, 8_000_000 // (int(np.prod(shape)) * np.dtype(job.dtype).itemsize))
        array = zarr.create_array(
            str(paths[-1]), shape=(job.rows, *shape), chunks=(step, *shape), dtype=job.dtype
        )
        random = np.random.default_rng(seed)
        for start in range(0, job.rows, 8 * step):
            size = min(8 * step, job.rows - start), *shape
            block = (
                random.integers(256, size=size, dtype=np.uint8)
                if job.dtype == "uint8"
                else random.random(size)
            )
            array[start : start + size[0]] = block
    return paths


def drive(job: Job, paths: list[Path]) -> Run:
    from benchmarks.scaling import peak_memory  # Under a name that workers can import.

    x, y = (zarr.open_array(path, mode="r") for path in paths)
    test, options = getattr(dpstats, f"{job.test}_test"), job.test_options
    with open_engine(job.engine) as engine:
        planned = parse_test(job.test, options).plan((x, y), engine)
        few = min(job.rows // 20, 4000)
        warm_up = options | {
            "method": planned.method,
            "permutations": planned.permutations,
            "n_permutations": 99,
        }
        for _ in range(2):
            test(x[:few], y[:few], engine=engine, **warm_up)
        before, tasks, total = engine.on_every_worker(peak_memory), [], engine.total
        engine.total = lambda work, some, advance: tasks.append(len(some)) or total(work, some, advance)
        started = time.perf_counter()
        test(x, y, engine=engine, **options)
        seconds, after = time.perf_counter() - started, engine.on_every_worker(peak_memory)
    if job.engine.kind == "dask" and before.keys() != after.keys():
        raise RuntimeError("A worker was restarted, so it exceeded its memory.")
    return Run(seconds, sum(tasks), peak_memory()[1], max(peak for _, peak in after.values()), planned)


def measure(job: Job, folder: Path) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as driver:
        run = driver.submit(drive, job, stores(job, folder)).result()
    planned = run.planned
    print(
        f"{job}: {run.seconds:.1f} s (plan {planned.seconds:.1f}), {run.tasks} tasks (plan {planned.tasks}), "
        f"worker {amount(run.worker_peak)} (plan {amount(planned.memory_per_worker)}), "
        f"driver {amount(run.driver_peak)}, scratch planned {amount(planned.scratch)}",
        flush=True,
    )
    return run


def forecast_target(job: Job, run: Run) -> tuple[str, float, float, float]:
    return f"{job}: planned over measured time", run.planned.seconds / run.seconds, 0.5, 2


def linear(job: Job, folder: Path) -> Targets:
    small, large = measure(replace(job, rows=job.rows // 10), folder), measure(job, folder)
    yield "time, for ten times the rows", large.seconds / small.seconds, 0, 12
    # Peaks of equal jobs differ by some percent, with the order of their tasks.
    yield "worker memory, for ten times the rows", large.worker_peak / small.worker_peak, 0, 1.1
    yield "driver memory, for ten times the rows", large.driver_peak / small.driver_peak, 0, 1.1
    yield "GiB in the largest process", max(large.worker_peak, large.driver_peak) / GIB, 0, 1
    yield forecast_target(job, large)


def mmd(folder: Path, _: float) -> Targets:
    return linear(Job("mmd", 25_000_000, {"method": "features"}), folder)


def hsic(folder: Path, _: float) -> Targets:
    return linear(Job("hsic", 10_000_000, HSIC_FEATURES, shapes=((10,), (1,))), folder)


def engines(folder: Path, seconds: float) -> Targets:
    """Exact MMD, sized by `plan` to take about `seconds` on two threads."""
    job = Job("mmd", 100_000, {"method": "exact"}, EngineSettings("threads", workers=2))
    job = replace(job, rows=int(round(job.rows * (seconds / planned_for(job).seconds) ** 0.5, -3)))
    threads, dask = measure(job, folder), measure(replace(job, engine=DASK), folder)
    yield "Dask over threads", dask.seconds / threads.seconds, 0, 1.25
    yield forecast_target(job, threads)
    spark = measure(replace(job, engine=EngineSettings("spark", workers=2)), folder)
    yield "Spark over threads", spark.seconds / threads.seconds, 0, 2
    alone = measure(replace(job, engine=EngineSettings("dask", workers=1, memory_limit="1GiB")), folder)
    yield "one Dask worker over two", alone.seconds / dask.seconds, 1.7, np.inf


def images(folder: Path, _: float) -> Targets:
    job = Job("mmd", 500, {"bounds": (0, 255)}, shapes=((3, 178, 218),) * 2, dtype="uint8")
    run = measure(job, folder)
    yield "GiB in the largest process", max(run.worker_peak, run.driver_peak) / GIB, 0, 1
    yield forecast_target(job, run)


def model(folder: Path, _: float) -> Targets:
    """Every scheme, for a few seconds."""
    for test, method, permutations, rows in (
        ("mmd", "exact", "subgroup", 30_000),
        ("mmd", "exact", "uniform", 4_000),
        ("mmd", "features", "subgroup", 2_500_000),
        ("mmd", "features", "uniform", 20_000),
        ("hsic", "exact", "subgroup", 20_000),
        ("hsic", "exact", "uniform", 3_000),
        ("hsic", "features", "subgroup", 300_000),
        ("hsic", "features", "uniform", 2_000),
    ):
        job = Job(
            test, rows, {"method": method, "permutations": permutations}, EngineSettings("threads", workers=2)
        )
        yield forecast_target(job, measure(job, folder))


def planned_for(job: Job) -> Plan:
    x, y = (Sample(Shape(job.rows, int(np.prod(shape)))) for shape in job.shapes)
    with open_engine(job.engine) as engine:
        return parse_test(job.test, job.test_options).plan((x, y), engine)


def projection(*_: object) -> Targets:
    """A billion rows on 100 workers, from the model alone."""
    cluster = EngineSettings("dask", workers=100, memory_limit="4GiB")
    for job in Job("mmd", 5 * 10**8, engine=cluster), Job("hsic", 10**9, {}, cluster, ((10,), (1,))):
        planned = planned_for(job)
        print(
            f"{planned}\n  {planned.core_seconds:,.0f} core seconds; driver {amount(planned.driver_memory)}"
        )
    return iter(())


PARTS = {part.__name__: part for part in (mmd, hsic, engines, images, model, projection)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--seconds", type=float, default=60, help="the length of the job of `engines`")
    parser.add_argument("--data", type=Path, help="a folder that keeps the generated stores for later runs")
    arguments, missed = parser.parse_args(), 0
    for name in set(arguments.names) - set(PARTS):
        parser.error(f"{name} is not one of {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory(prefix="dpstats-scaling-") as folder:
        for name in arguments.names or PARTS:
            print(f"== {name}", flush=True)
            for what, value, least, most in PARTS[name](arguments.data or Path(folder), arguments.seconds):
                met = least <= value <= most
                missed += not met
                print(f"  {'ok' if met else 'MISSED':<7}{what}: {value:.2f} ({least} to {most})", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
