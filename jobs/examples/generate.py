"""Write the made-up data of the example jobs into data/, beside this file.

Visits cover the five weeks up to --date. Patients are older on the last five days.
"""

import argparse
import csv
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parent / "data"


def write(name: str, columns: dict[str, np.ndarray]) -> None:
    path = DATA / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def visits(random: np.random.Generator, rows: int, older: float = 0) -> dict[str, np.ndarray]:
    return {
        "site": random.choice(["north", "south"], rows),
        "age": random.normal(48 + older, 14, rows).clip(0, 105).round(),
        "wait": random.gamma(3, 12, rows).round(),
        "ward": random.choice(["medical", "surgical", "emergency"], rows),
    }


def loans(random: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    """Approval depends on the applicant's group; the time taken to decide does not."""
    group = random.choice(["a", "b"], rows)
    approved = random.random(rows) < np.where(group == "a", 0.7, 0.45)
    return {"group": group, "approved": np.where(approved, "yes", "no"), "days": random.poisson(9, rows)}


def staff(random: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    """Men work longer. Output follows the hours alone; the rating also favours men at the same hours."""
    male = random.random(rows) < 0.5
    hours = random.choice([20, 30, 40], rows) + 10 * male
    output, rating = (hours / 10 + random.normal(size=(2, rows))).round(2)
    return {"sex": np.where(male, "m", "f"), "hours": hours, "output": output, "rating": rating + male}


def census(random: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    age = random.uniform(18, 70, rows).round()
    return {"age": age, "income": (1200 * age + random.normal(0, 5000, rows)).round(-2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    today = datetime.now(UTC).date()
    parser.add_argument("--date", type=date.fromisoformat, default=today, help="default: today, in UTC")
    last = parser.parse_args().date
    random = np.random.default_rng(0)
    write("loans.csv", loans(random, 5000))
    source = census(random, 5000)
    write("census.csv", source)
    # A poor synthesizer: each column is right on its own, but they are shuffled apart.
    write("synthetic.csv", {name: random.permutation(cells) for name, cells in source.items()})
    write("staff.csv", staff(random, 8000))
    for back in range(35):
        day = last - timedelta(back)
        random = np.random.default_rng(day.toordinal())
        patients = {"patient_id": random.integers(1, 500_000, 3000)}
        write(f"visits/{day}.csv", patients | visits(random, 3000, older=15 * (back < 5)))
    print(f"Wrote {DATA}, with visits up to {last}.")


if __name__ == "__main__":
    main()
