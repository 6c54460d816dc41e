"""Staging a CSV of 20 mixed columns, against pyarrow's own reader and against a tenth of the rows.

    python -m benchmarks.staging [--rows 5000000]

Each measurement runs in a process of its own, on all cores, after a small warm-up. It prints one JSON
document, and exits with 1 if a target is missed.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGETS = {"peak_gib": 1.0, "against_pyarrow": 3.0, "against_a_tenth": 12.0}
BLOCK_ROWS = 50_000


def write_table(path: Path, rows: int) -> None:
    """Eight decimals, four integers, five categories, a boolean and two dates; 2% of cells are empty."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    random, count = np.random.default_rng(0), min(rows, BLOCK_ROWS)
    columns = [random.normal(50, 20, count).round(3) for _ in range(8)]
    columns += [random.integers(0, 10**digits, count) for digits in (1, 2, 3, 6)]
    columns += [
        np.char.add("group ", random.integers(0, k, count).astype(str)) for k in (2, 5, 20, 100, 1000)
    ]
    columns += [random.random(count) < 0.3, random.integers(18_000, 20_000, count).astype("datetime64[D]")]
    columns += [random.integers(1_600_000_000, 1_700_000_000, count).astype("datetime64[s]")]
    table = pa.table({f"c{i}": pa.array(c, mask=random.random(count) < 0.02) for i, c in enumerate(columns)})
    # One block again and again: neither reader remembers anything from one block to the next.
    lines = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, lines)
    header, *body = lines.getvalue().to_pybytes().splitlines(keepends=True)
    with path.open("wb") as file:
        file.write(header)
        for start in range(0, rows, count):
            file.write(b"".join(body[: rows - start]))


def read_with_pyarrow(path: str) -> int:
    import pyarrow.csv

    return pyarrow.csv.read_csv(path).num_rows


def stage(path: str) -> int:
    from dpstats._execution.threads import ThreadEngine
    from dpstats_pipeline.extension import open_table, stage_table

    with ThreadEngine().workspace() as workspace:
        return stage_table(open_table(path), workspace).rows.count


def measure(reader: str, path: str, warm_up: str) -> dict[str, float]:
    read = {"pyarrow": read_with_pyarrow, "stage": stage}[reader]
    read(warm_up)
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        rows = read(path)
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    return {"rows": rows, "seconds": round(min(seconds), 3), "peak_gib": round(peak, 3)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(*arguments.measure)))
        return 0
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"full": arguments.rows, "tenth": arguments.rows // 10, "warm": 100}
        for name, rows in sizes.items():
            write_table(Path(folder, f"{name}.csv"), rows)
        runs = {}
        for reader, name in (("pyarrow", "full"), ("stage", "full"), ("stage", "tenth")):
            words = [
                sys.executable,
                __file__,
                "--measure",
                reader,
                f"{folder}/{name}.csv",
                f"{folder}/warm.csv",
            ]
            runs[f"{reader}_{name}"] = run = json.loads(subprocess.check_output(words))
            if run["rows"] != sizes[name]:
                raise SystemExit(f"{reader} read {run['rows']} rows of {sizes[name]}.")
    full = runs["stage_full"]
    figures = {
        "peak_gib": full["peak_gib"],
        "against_pyarrow": round(full["seconds"] / runs["pyarrow_full"]["seconds"], 2),
        "against_a_tenth": round(full["seconds"] / runs["stage_tenth"]["seconds"], 2),
    }
    missed = [name for name, limit in TARGETS.items() if figures[name] > limit]
    print(json.dumps({"runs": runs, "figures": figures, "targets": TARGETS, "missed": missed}, indent=2))
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
