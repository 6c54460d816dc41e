"""How often `compare` covers the truth, and how wide it is beside Welch's interval.

python -m benchmarks.compare

The grades are those of two Portuguese schools (Cortez and Silva, UCI), at ../shared/data/student-por.csv.
Each run draws two samples of the schools' sizes from them, with replacement. The predictions, at
../shared/data/employment.parquet, are those that `benchmarks.rules` uses.
"""

import numpy as np
import pandas as pd
from scipy import stats

import dpstats
from benchmarks.shared import DATA, EMPLOYMENT, require

STUDENTS = DATA / "student-por.csv"
RUNS, RANDOM = 2000, np.random.default_rng(0)


def coverage(
    title: str, x: np.ndarray, y: np.ndarray, sizes: tuple[int, int], top: float, epsilon: float
) -> None:
    truth, covered, widths, engine = y.mean() - x.mean(), 0, [], dpstats.ThreadEngine(1)
    for _ in range(RUNS):
        first, second = RANDOM.choice(x, sizes[0]), RANDOM.choice(y, sizes[1])
        found = dpstats.compare(first, second, bounds=(0, top), epsilon=epsilon, engine=engine)
        covered += found.low <= truth <= found.high
        widths.append(found.high - found.low)
    welch = 2 * stats.norm.isf(0.025) * np.sqrt(x.var() / sizes[0] + y.var() / sizes[1])
    print(
        f"| {title} | {sizes[0]:,} + {sizes[1]:,} | {epsilon:g} | {covered / RUNS:.1%} | "
        f"{np.mean(widths) / welch:.2f} |",
        flush=True,
    )


def main() -> None:
    require(STUDENTS, EMPLOYMENT)
    students = pd.read_csv(STUDENTS, sep=";")
    x, y = (students.G3[students.school == name].to_numpy(float) for name in ("GP", "MS"))
    coverage("The two schools' grades", x, y, (len(x), len(y)), 20, 1)
    skewed = RANDOM.lognormal(0, 1, 10**5).clip(0, 20)
    rare, less_rare = (1.0 * (np.arange(100) < percent) for percent in (1, 5))
    for n, epsilon in ((50, 1), (50, 100), (2000, 1)):
        coverage("Lognormal, against a tenth of it", skewed, skewed / 10, (n, n), 20, epsilon)
        coverage("Events in 1%, against 5%", rare, less_rare, (n, n), 1, epsilon)
    people = pd.read_parquet(EMPLOYMENT).query("employed == 0")
    men, women = (people.prediction[sex == people.SEX] == 1 for sex in "12")
    print(dpstats.compare(men, women, epsilon=0.1), f"\nExactly: {men.mean():.1%} and {women.mean():.1%}")


if __name__ == "__main__":
    main()
