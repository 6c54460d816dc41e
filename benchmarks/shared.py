"""The public tables and the generators that some benchmarks read from a folder beside the checkout."""

import sys
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
ADULT, FLIGHTS, EMPLOYMENT = DATA / "adult.data", DATA / "flights.parquet", DATA / "employment.parquet"
CLAIMS, MECHANISMS = SHARED / "cases" / "claims.py", SHARED / "cases" / "mechanisms.py"


def absent(path: Path) -> bool:
    """If it is, say so."""
    if not path.exists():
        print(f"Not measured: there is no {path}. Put it there, and run this again.", file=sys.stderr)
    return not path.exists()


def require(*paths: Path) -> None:
    if any(map(absent, paths)):
        sys.exit(1)
