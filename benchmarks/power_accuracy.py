"""Compare `dpstats.power` with the rejection rate, and the time, of real private tests.

    python -m benchmarks.power_accuracy [--runs 1000] [--only 0:10]

Exits with status 1 if a forecast is off by more than 0.07, or takes longer than 20 tests.
"""

import argparse
import math
import sys
import time

import numpy as np

import dpstats
from dpstats._kernels.moments import normal_kernels

TOLERANCE = 0.07
MODEL = ("test", "n", "m", "columns", "columns_y", "shifted_columns", "shift")

# Every shift gives a middling power, where an error shows most.
GRID = [
    {"test": test, "n": n, "columns": columns, "epsilon": epsilon, "shift": shift}
    for test, n, columns, epsilon, shift in (
        ("mmd", 20, 1, 5, 0.77),
        ("mmd", 20, 10, 20, 0.4),
        ("mmd", 50, 3, 1, 0.78),
        ("mmd", 200, 1, 0.2, 0.57),
        ("mmd", 200, 10, 1, 0.16),
        ("mmd", 200, 100, 5, 0.08),
        ("mmd", 1000, 1, 0.05, 0.55),
        ("mmd", 1000, 10, 0.3, 0.097),
        ("mmd", 1000, 3, 5, 0.066),
        ("hsic", 20, 1, 20, 1.1),
        ("hsic", 50, 3, 10, 1.1),
        ("hsic", 200, 1, 1, 0.78),
        ("hsic", 200, 10, 5, 0.63),
        ("hsic", 600, 1, 0.3, 0.85),
        ("hsic", 600, 3, 5, 0.2),
    )
] + [
    {"n": 50, "m": 1000, "columns": 2, "epsilon": 1, "shift": 0.51},
    {"n": 200, "columns": 10, "shifted_columns": 1, "epsilon": 1, "delta": 0.1, "shift": 0.48},
    {"n": 200, "columns": 3, "epsilon": 0.05, "renyi_order": 2, "shift": 0.41},
    {"n": 200, "columns": 3, "epsilon": 1, "kernel": "laplace", "shift": 0.3},
    {"n": 200, "columns": 3, "epsilon": 1, "kernel": "imq", "alpha": 0.01, "shift": 0.29},
    {"n": 200, "epsilon": 3, "bandwidth": "adaptive", "n_permutations": 119, "shift": 0.24},
    {"n": 200, "columns": 50, "epsilon": 5, "method": "features", "shift": 0.1},
    {
        "n": 100,
        "columns": 4,
        "shifted_columns": 2,
        "epsilon": 2,
        "per_column": True,
        "n_permutations": 159,
        "shift": 0.52,
    },
    {"n": 200, "columns": 2, "epsilon": 2, "scale": "private", "shift": 0.21},
    {
        "test": "hsic",
        "n": 100,
        "columns": 3,
        "columns_y": 1,
        "epsilon": 5,
        "kernel_x": "laplace",
        "shift": 0.85,
    },
    {"test": "hsic", "n": 100, "epsilon": 10, "bandwidth": [0.5, 2], "renyi_order": 2, "shift": 0.58},
    {
        "test": "hsic",
        "n": 200,
        "columns": 2,
        "epsilon": 5,
        "method": "features",
        "permutations": "subgroup",
        "shift": 0.63,
    },
]


def draw(setting, random):
    """Two samples from the model that `dpstats.power` states."""
    n, columns, shift = setting["n"], setting.get("columns", 1), setting["shift"]
    x = random.normal(size=(n, columns))
    y = random.normal(size=(setting.get("m", n), setting.get("columns_y", columns)))
    moved = setting.get("shifted_columns", min(columns, y.shape[1]))
    if setting.get("test") == "hsic":
        y[:, :moved] = (y[:, :moved] + shift * x[:, :moved]) / math.hypot(1, shift)
    else:
        y[:, :moved] += shift
    return x, y


def rejection_rate(setting, runs, random):
    test = dpstats.hsic_test if setting.get("test") == "hsic" else dpstats.mmd_test
    options = {"scale": 1} | {name: value for name, value in setting.items() if name not in MODEL}
    engine = dpstats.ThreadEngine(1)
    return sum(test(*draw(setting, random), engine=engine, **options).reject for _ in range(runs)) / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000, help="real tests for each setting")
    parser.add_argument("--only", default=":", help="a slice of the settings, such as 0:10")
    arguments = parser.parse_args()
    chosen = slice(*(int(end) if end else None for end in arguments.only.split(":")))
    random, errors, costs = np.random.default_rng(), [], []
    print("| Setting | `power` | Simulated | Time, in tests |\n|---|---|---|---|")
    for listed in GRID[chosen]:
        setting = {"n_permutations": 99, **listed}
        rejection_rate(setting, 1, random)  # Imports and compiles.
        dpstats.power(**setting)
        normal_kernels.cache_clear()
        start = time.thread_time()
        forecast = dpstats.power(**setting)
        middle = time.thread_time()
        rate = rejection_rate(setting, arguments.runs, random)
        costs.append((middle - start) / (time.thread_time() - middle) * arguments.runs)
        errors.append(abs(forecast - rate))
        words = ", ".join(f"{name}={value}" for name, value in listed.items())
        print(f"| {words} | {forecast:.3f} | {rate:.3f} | {costs[-1]:.1f} |", flush=True)
    print(
        f"\nError: mean {np.mean(errors):.3f}, largest {max(errors):.3f} (the simulation's standard error is "
        f"up to {0.5 / math.sqrt(arguments.runs):.3f}). Time: at most that of {max(costs):.1f} tests."
    )
    return int(max(errors) > TOLERANCE or max(costs) >= 20)


if __name__ == "__main__":
    sys.exit(main())
