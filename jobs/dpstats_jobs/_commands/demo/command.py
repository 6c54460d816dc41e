"""`dpstats demo`: the whole path, from Zarr through a Dask cluster to private decisions."""

import tempfile
import time
from pathlib import Path

import numpy as np
import zarr

import dpstats
from dpstats.extension import Engine
from dpstats_jobs._commands.demo.week import run_week
from dpstats_jobs._commands.flags.declaring import Arguments, command
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._engines import EngineSettings, open_engine

_ROWS, _COLUMNS = 5000, 10


@command(*ENGINE_FLAGS)
def demo_command(arguments: Arguments) -> int:
    settings = EngineSettings.from_flags(vars(arguments))
    if arguments.kind is None and settings.kind == "auto":  # The demo is there to show a cluster at work.
        settings = EngineSettings("dask", **settings.values)
    with tempfile.TemporaryDirectory(prefix="dpstats-demo-") as folder, open_engine(settings) as engine:
        print(
            f"Writing generated samples of {_ROWS:,} rows to Zarr, and starting the {settings.kind} engine."
        )
        print("The first run also compiles the kernels, which takes up to a minute.", flush=True)
        _three_tests(_write_samples(Path(folder)), engine)
    print("\nA week of a nightly watch on a budget of ε = 3, which pays only for alarms.")
    print("On the third and fourth nights, one site records its waits in seconds.", flush=True)
    kept = Path(tempfile.mkdtemp(prefix="dpstats-audits-"))
    page = run_week(kept)
    print(f"Its job file, data and ledger stay in {kept}.\nReport: {page}")
    return 0


def _write_samples(folder: Path) -> dict[str, zarr.Array]:
    random = np.random.default_rng(0)
    before, again, other = random.normal(size=(3, _ROWS, _COLUMNS))
    outcome = before[:, :1] + random.normal(size=(_ROWS, 1))
    samples = {"before": before, "again": again, "shifted": other + 0.15, "outcome": outcome}
    return {
        name: zarr.create_array(str(folder / f"{name}.zarr"), data=values, chunks=(1000, values.shape[1]))
        for name, values in samples.items()
    }


def _three_tests(stores: dict[str, zarr.Array], engine: Engine) -> None:
    for title, test, other in (
        ("MMD of two samples whose means differ by 0.15: this should reject.", dpstats.mmd_test, "shifted"),
        ("MMD of two samples from one source: this should not, 99 times in 100.", dpstats.mmd_test, "again"),
        (
            "HSIC of a sample and an outcome that depends on it: this should reject.",
            dpstats.hsic_test,
            "outcome",
        ),
    ):
        print(f"\n{title}", flush=True)
        started = time.perf_counter()
        result = test(stores["before"], stores[other], epsilon=1.0, alpha=0.01, engine=engine)
        print(f"{result}\n  Time:         {time.perf_counter() - started:.1f} s", flush=True)
