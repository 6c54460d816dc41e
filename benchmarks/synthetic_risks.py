"""The tests of a synthetic table on the adult table, at ε = 1: python -m benchmarks.synthetic_risks PART

`inference` counts alarms, `anonymeter` sets that library beside both tests, and `time` times large tables.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import dpstats
from benchmarks.shared import ADULT, require

RANDOM = np.random.default_rng(0)
SECRETS = {"occupation": "6", "income": "14"}


def dealt(table: pd.DataFrame, rows: int, kept: float) -> list[pd.DataFrame]:
    """A synthetic table, the training records and the holdout. It has that share of training rows."""
    table = table.sample(frac=1, random_state=RANDOM).reset_index(drop=True)
    copies = round(kept * rows)
    synthetic = pd.concat([table[:copies], table[2 * rows : 3 * rows - copies]], ignore_index=True)
    return [synthetic, table[:rows], table[rows : 2 * rows]]


def inference(table: pd.DataFrame, runs: int = 30) -> None:
    for rows in (2000, 10_000):
        for name, secret in SECRETS.items():
            for kept in (0, 0.1):
                tables = (dealt(table, rows, kept) for _ in range(runs))
                flagged = sum(dpstats.inference_test(*one, secret=secret, epsilon=1).reject for one in tables)
                print(f"{rows:,} rows, {name}, {kept:.0%} kept: {flagged} of {runs}", flush=True)


def anonymeter(table: pd.DataFrame, runs: int = 10, rows: int = 2000) -> None:
    """It flags a table if its 95% interval for the risk excludes 0. It adds no noise."""
    from anonymeter.evaluators import InferenceEvaluator, LinkabilityEvaluator

    secret = SECRETS["occupation"]
    known, names = [one for one in table if one != secret], list(table)
    for kept in (0, 0.1):
        flagged = np.zeros(4, int)
        for _ in range(runs):
            synthetic, train, holdout = tables = dealt(table, rows, kept)
            given = {"ori": train, "syn": synthetic, "control": holdout, "n_attacks": rows}
            theirs = (
                InferenceEvaluator(aux_cols=known, secret=secret, **given),
                LinkabilityEvaluator(aux_cols=(names[:7], names[7:]), **given),
            )
            flagged += [
                dpstats.inference_test(*tables, secret=secret, epsilon=1).reject,
                dpstats.memorization_test(*tables, epsilon=1).reject,
                *(one.evaluate(n_jobs=1).risk().ci[0] > 0 for one in theirs),
            ]
        print(f"{kept:.0%} kept, of {runs}: inference, memorization; its inference, linkability: {flagged}")


def timed(table: pd.DataFrame) -> None:
    """Ten columns that are drawn from the adult table's, with its numbers blurred; and ten normal ones."""

    def people(rows: int) -> pd.DataFrame:
        drawn = table.iloc[RANDOM.integers(len(table), size=rows), :10].reset_index(drop=True)
        return drawn.assign(**{name: drawn[name] * RANDOM.normal(1, 0.05, rows) for name in ("0", "2")})

    for name, make in (("adult", people), ("normal", lambda rows: RANDOM.normal(size=(rows, 10)))):
        for rows in (10_000, 100_000, 1_000_000):
            tables, start = [make(rows) for _ in range(3)], time.process_time()
            dpstats.memorization_test(*tables, epsilon=1)
            print(f"{name}, {rows:,} rows: {time.process_time() - start:.1f} CPU s", flush=True)


if __name__ == "__main__":
    parts = {"inference": inference, "anonymeter": anonymeter, "time": timed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    require(ADULT)
    warnings.simplefilter("ignore")
    part(pd.read_csv(ADULT, header=None, skipinitialspace=True).rename(columns=str))
