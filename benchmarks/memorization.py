"""How often `memorization_test` flags a synthetic table with copied rows, on the adult table, at ε = 1.

Each run deals the table at random into training records, a holdout, and fresh rows for the synthetic table.
"""

import argparse
import time

import numpy as np
import pandas as pd

import dpstats
from benchmarks.shared import ADULT, require

# Records in each real sample, synthetic rows, the share of them that are copies, and whether those are
# blurred.
CASES = [
    (2000, 2000, 0.0, False),
    (2000, 2000, 0.1, False),
    (2000, 2000, 0.1, True),
    (1000, 1000, 0.1, True),
    (10_000, 10_000, 0.0, False),
    (10_000, 10_000, 0.1, True),
    (10_000, 10_000, 0.01, False),
]


def blurred(rows: pd.DataFrame, table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Every number gets Gaussian noise of 2% of its column's standard deviation."""
    numbers = table.select_dtypes("number")
    noise = 0.02 * numbers.std().to_numpy() * random.normal(size=(len(rows), numbers.shape[1]))
    return rows.assign(**(rows[numbers.columns] + noise))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    runs = parser.parse_args().runs
    require(ADULT)
    table = pd.read_csv(ADULT, header=None, skipinitialspace=True).rename(columns=str)
    random = np.random.default_rng(0)
    for records, rows, share, blur in CASES:
        flagged, start, copied = 0, time.process_time(), round(share * rows)
        for _ in range(runs):
            dealt = table.sample(frac=1, random_state=random)
            train, holdout, fresh = dealt[:records], dealt[records : 2 * records], dealt[2 * records :]
            copies = blurred(train[:copied], table, random) if blur else train[:copied]
            synthetic = pd.concat([copies, fresh[: rows - copied]])
            flagged += dpstats.memorization_test(synthetic, train, holdout, epsilon=1).reject
        print(
            f"{records:,} records a sample, {rows:,} synthetic rows, {share:.0%} "
            f"{'blurred' if blur else 'exact'} copies: flagged {flagged} of {runs} "
            f"({(time.process_time() - start) / runs:.2f} CPU s each)",
            flush=True,
        )


if __name__ == "__main__":
    main()
