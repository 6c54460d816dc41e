"""The numbers that are read from a run: its own values, some that are derived from them, and their bits."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpstats._audit.outputs.runs import Key, Runs
from dpstats._audit.outputs.wording import listing, number, title

MOST_COLUMNS = 64
_MOST_DISCRETE = 32
_NO_BIT = 1024  # The lowest set bit of 0, above that of any other float. That of -0.0 is one more.

Score = Callable[[Runs], np.ndarray]


@dataclass(frozen=True)
class Feature:
    """One number for each run, or NaN."""

    name: str
    read: Score
    spell: Callable[[float], str] = number
    ordered: bool = True  # Whether a threshold on it means anything.
    absent: str = "absent"  # What NaN stands for.

    @property
    def contrast(self) -> str:
        """It ends the words for an event of numbers, where a run may hold a label in place of one."""
        return f", rather than {self.absent}" if self.ordered and self.absent != "absent" else ""


@dataclass(frozen=True)
class Features:
    own: list[Feature]
    differences: list[Feature]  # Running totals, and noise that is used twice, show in these.
    summaries: list[Feature]
    bits: list[Feature]


def varying(runs: Runs) -> list[Key]:
    """The columns that differ between any two runs."""
    return [
        key
        for key, (values, _) in runs.cells.items()
        if len(values) < runs.count or (values.view(np.int64) != values[:1].view(np.int64)).any()
    ]


def screened(runs: Runs, on_a: np.ndarray, keys: list[Key]) -> list[Key]:
    """Of too many columns, those that differ most between the inputs: in presence, mean, spread or labels."""

    def evidence(key: Key) -> float:
        values, rows = runs.cells.get(key, (np.empty(0), None))
        if len(values) < 4:
            return 0.0
        share = on_a.mean()
        signs = (on_a if rows is None else on_a[rows]) - share
        codes = np.unique(values, return_inverse=True)[1]
        if key.aspect == "label":
            return float(np.max(np.bincount(codes, signs) ** 2 / np.bincount(codes)))
        ranks = codes - codes.mean()
        spreads = np.abs(ranks) - np.abs(ranks).mean()
        return max(
            float(signs @ v) ** 2 / max(float(v @ v), 1e-9) for v in (np.ones(len(ranks)), ranks, spreads)
        )

    kept = set(sorted(keys, key=evidence, reverse=True)[:MOST_COLUMNS])
    return [key for key in keys if key in kept]


def features_of(runs: Runs, keys: list[Key]) -> Features:
    own = [_own(runs, key) for key in keys]
    numeric = [key for key in keys if key.aspect == "number"]
    fine = [key for key in numeric if _is_fine(runs.cells[key].values)]
    differences = [
        Feature(f"{title(later)} minus {title(earlier)}", partial(_difference, later, earlier))
        for earlier, later in itertools.pairwise(fine)
    ]
    summaries = list(_summaries(runs, fine)) if len(fine) > 1 else []
    bits = []
    for key in fine:
        bits += [
            Feature(f"the lowest set bit of {title(key)}", partial(_lowest_bit, key), _power_of_two),
            Feature(f"the last four bits of {title(key)}", partial(_last_bits, key), _binary, ordered=False),
        ]
    return Features(own, differences, summaries, bits)


def _own(runs: Runs, key: Key) -> Feature:
    read, words = partial(Runs.column, key=key), runs.words
    if key.aspect == "label":
        absent = "a number" if Key(key.path, "number") in runs.cells else "absent"
        return Feature(title(key), read, lambda code: words.get(code, "a rare label"), False, absent)
    is_boolean = key.aspect == "member" or (key.aspect == "number" and key.path in runs.booleans)
    if is_boolean and np.isin(runs.cells[key].values, (0, 1)).all():
        return Feature(title(key), read, lambda value: "true" if value else "false", False)
    if Key(key.path, "label") not in runs.cells:
        return Feature(title(key), read)
    others = Counter(runs.column(Key(key.path, "label"))[np.isnan(read(runs))].tolist()).most_common(3)
    named = [words[code] for code, _ in others if code in words]
    return Feature(title(key), read, absent=listing(named, "or") or "absent")


def _is_fine(values: np.ndarray) -> bool:
    """Whether there is more to a column than a few values, each of which can be counted for itself."""
    some = values[:: max(1, len(values) // 4096)]
    return len(np.unique(some)) > _MOST_DISCRETE or bool(np.signbit(some[some == 0]).any())


def _difference(later: Key, earlier: Key, runs: Runs) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.clip(runs.column(later) - runs.column(earlier), -1e308, 1e308)


def _summaries(runs: Runs, keys: list[Key]) -> Iterator[Feature]:
    """Columns that are alike pool their evidence, when each alone has too little to learn from."""
    medians = [float(np.quantile(runs.cells[key].values, 0.5, method="lower")) for key in keys]

    def mean(runs: Runs) -> np.ndarray:
        return sum((np.nan_to_num(runs.column(key)) / len(keys) for key in keys), np.zeros(runs.count))

    def above(runs: Runs) -> np.ndarray:
        found = (runs.column(key) > median for key, median in zip(keys, medians, strict=True))
        return sum(found, np.zeros(runs.count))

    yield Feature(f"the mean of {len(keys)} columns", mean)
    yield Feature("the number of columns that exceed their medians", above)
    for name, extreme in (("largest", np.fmax), ("smallest", np.fmin)):
        yield Feature(f"the {name} of {len(keys)} columns", partial(_extreme, extreme, keys))


def _extreme(extreme: np.ufunc, keys: list[Key], runs: Runs) -> np.ndarray:
    return extreme.reduce([runs.column(key) for key in keys])


def _lowest_bit(key: Key, runs: Runs) -> np.ndarray:
    """Its power of two. A sum near 0 is no finer than its terms, which gives away how large they were."""
    values = runs.column(key)
    fraction, exponent = np.frexp(np.nan_to_num(values))
    digits = (fraction * 2.0**53).astype(np.int64)
    lowest = np.frexp((digits & -digits).astype(np.float64))[1] + exponent - 54.0
    return np.where(np.isnan(values), np.nan, np.where(values == 0, _NO_BIT + np.signbit(values), lowest))


def _last_bits(key: Key, runs: Runs) -> np.ndarray:
    """Of a whole number, or else of a float's significand."""
    values = runs.column(key)
    whole = (values == np.floor(values)) & (np.abs(values) < 2.0**53)
    digits = np.where(whole, np.where(whole, values, 0).astype(np.int64), values.view(np.int64))
    return np.where(np.isnan(values), np.nan, digits & 15)


def _power_of_two(power: float) -> str:
    return {_NO_BIT: "that of 0", _NO_BIT + 1: "that of -0.0"}.get(
        math.floor(power), f"2^{math.floor(power)}"
    )


def _binary(bits: float) -> str:
    return f"{int(bits):04b}"
