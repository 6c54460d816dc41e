"""What rules, derived columns and explanations find, and what twenty rules add to a night.

python -m benchmarks.rules [people] [flights] [explanations] [errors] [speed]

The flights and their planes are those of `flights_year`. The predictions are made on the American Community
Survey (US Census Bureau), at ../shared/data/employment.parquet.
"""

import os
import runpy
import sys
import tempfile
from collections import Counter
from datetime import date, timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dpstats
from benchmarks.baselines import seconds
from benchmarks.jobs import SITES, decisions, output, watch
from benchmarks.night import FIRST, ROWS
from benchmarks.shared import CLAIMS, DATA, EMPLOYMENT, FLIGHTS, require
from benchmarks.speed import report
from dpstats._privacy.watch import Round
from dpstats.extension import Question, parse_test

TRIALS, PRICE, ALPHA = 100, Fraction(1, 2), 0.1 / 365
RANDOM, THREADS = np.random.default_rng(0), ("--engine", "threads")
CHECK = """
[[checks]]
name = "rules"
test = "rules"
watch = true
x = "data"
[checks.rules]
"""
TWENTY = "".join(
    [
        *(
            f'{name} = "{name} is not missing"\n'
            for name in ["age", "sex", "race", "weight", "cost", "HNR", "online", "site"]
        ),
        *(f'{name} = "{name} >= 0"\n' for name in ["hours", "gain", "loss", "visits", "NHR"]),
        """type = "type in (doctor, emergency, pharmacy, lab)"
copay = "copay in (0, 10, 25)"
code = "site matches 's[0-7]'"
order = "total_UPDRS >= col(motor_UPDRS)"
late = { holds = "days_to_pay <= 90", tolerance = 0.05 }
claim = { unique = ["claim_id"] }
enough = { at_least = 1000 }
""",
    ]
)


def people(folder: Path) -> None:
    table = pd.DataFrame({"member": range(2_000_000), "age": 40.0, "cost": 1.0})
    rules = {"age": "age > 0", "once": {"unique": "member", "tolerance": 0.5}}
    rules |= {f"cost {at}": f"cost >= -{at}" for at in range(18)}
    test = parse_test("rules", {"rules": rules, "unit": "member", "alpha": ALPHA}, watch=PRICE)
    for title, broken in (
        ("130 people", table.assign(age=table.age.mask(table.member < 130))),
        ("One person with 10,000 rows", pd.concat([table, table.iloc[[0] * 10_000].assign(age=-1)])),
    ):
        with test.measured([broken]) as summary:
            findings = [summary.answer(Question(Round.open(PRICE))).finding for _ in range(1000)]
        print(f"{title}, among 2 million and 20 rules:", Counter(one and one.rule for one in findings))


def flights(folder: Path) -> None:
    table = pd.read_parquet(FLIGHTS)
    spoiled = (table.date.astype(str) == "2013-12-10") & (RANDOM.random(len(table)) < 0.7)
    table.assign(tailnum=table.tailnum.mask(spoiled, "X" + table.tailnum)).to_parquet(
        folder / "flights.parquet"
    )
    job = watch(folder / "job", folder / "flights.parquet", "--date-column", "date", "--no-unit")
    planes = f'[datasets.planes]\npath = "{DATA / "planes.csv"}"\npublic = true\n'
    rule = 'plane = { column = "tailnum", in = "planes.tailnum", tolerance = "usual" }\n'
    job.write_text(job.read_text().partition("[[checks]]")[0] + planes + CHECK + rule)
    nights = decisions(job, "2013-01-01", "2013-12-31", *THREADS)
    print("Tail numbers, most of them unknown on 10 December:", Counter(one["state"] for one in nights))
    print(*(f"  {one['date']} {one['summary']}" for one in nights if one["reject"]), sep="\n")


def explanations(folder: Path) -> None:
    def weights() -> np.ndarray:
        return RANDOM.normal(78, 15, 10_000).round(1)

    for factor in (2.2, 1000):
        found = [dpstats.explain(weights(), factor * weights(), epsilon=0.3) for _ in range(TRIALS)]
        errors = np.array([abs(one.after[0.5] / one.before[0.5] / factor - 1) for one in found])
        print(f"×{factor}: within 5% {np.sum(errors <= 0.05)} times; at worst {errors.max():.1%}")
    found = [dpstats.explain(weights(), np.full(10_000, 999), epsilon=0.3) for _ in range(TRIALS)]
    print(
        "A constant 999 is called one:",
        sum("to 999 " in one.summary and "one value" in one.summary for one in found),
    )
    before = pd.Series(RANDOM.choice(["doctor", "lab"], 10_000))
    after = pd.Series(["video"] * 500 + ["rare"] * 3 + list(before[503:]))
    named = (dpstats.explain(before, after, epsilon=0.3, delta=1e-6).after for _ in range(TRIALS))
    print("Named, where 5% have video and 3 people rare:", Counter(name for one in named for name in one))


def errors(folder: Path) -> None:
    """Each trial shuffles the survey into nights, and spoils one sex's predictions on the last."""
    table, found = pd.read_parquet(EMPLOYMENT), Counter[str]()
    for trial in range(20):
        (own := folder / str(trial)).mkdir()
        days = [date(2026, 1, 1) + timedelta(at) for at in range(36)]
        for day in days:
            night = table.sample(20_000, random_state=RANDOM)
            if day == days[-1]:
                right = (night.SEX == "2") & (night.prediction == night.employed)
                chosen = (
                    night[right].sample(round(0.08 * (night.SEX == "2").sum()), random_state=RANDOM).index
                )
                night.loc[chosen, "prediction"] = 1 - night.prediction[chosen]
            night.to_parquet(own / f"{day}.parquet", index=False)
        job = watch(own / "job", own / f"{days[0]}.parquet", "--no-unit", more='by = { SEX = ["1", "2"] }\n')
        derived = '[datasets.data]\nderived = { wrong = "prediction != col(employed)" }'
        job.write_text(job.read_text().replace("[datasets.data]", derived))
        for one in decisions(job, days[-8], days[-1], *THREADS):
            if finding := one["finding"]:
                found[f"{one['date']}: {finding['column']}, {finding['change']}, {finding['segment']}"] += 1
    print(f"Errors of SEX 2 up 8 points on {days[-1]}, in 20 trials:", found)


def speed(folder: Path) -> None:
    days = [FIRST + timedelta(at) for at in range(40)]
    claims = runpy.run_path(str(CLAIMS))["extract"](FIRST, rows=ROWS, seed=0)
    claims.assign(claim_id=RANDOM.permutation(ROWS)).to_parquet(folder / "0.parquet")
    for day in days:
        (folder / f"claims/{day}").mkdir(parents=True)
        os.link(folder / "0.parquet", folder / f"claims/{day}/part-0.parquet")
    table, unit = folder / f"claims/{FIRST}", ("--unit", "member_id")
    jobs = [
        watch(folder / name, table, *unit, more=SITES + more)
        for name, more in (("a", ""), ("b", CHECK + TWENTY))
    ]
    times = [
        [seconds(partial(output, "run", job, "--date", day, *THREADS)) for job in jobs] for day in days[-7:]
    ]
    alone, both = np.min(times, axis=0)
    report(f"A night of {ROWS:,} rows: with 20 rules / without", both, alone, most=1.5)


if __name__ == "__main__":
    require(DATA)
    for part in sys.argv[1:] or ["people", "flights", "explanations", "errors", "speed"]:
        with tempfile.TemporaryDirectory() as name:
            globals()[part](Path(name))
