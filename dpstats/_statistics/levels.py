"""The groups and strata that the options declare, as levels of a sample's columns, and their names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpstats._data.records.partition import Levels
from dpstats._data.sample import Column, Sample
from dpstats.errors import OptionError


def listed_levels(sample: Sample, at: int, values: Sequence[Any], option: str) -> Levels:
    codes = _coded(sample, at, values, option)
    if len(np.unique(codes)) < len(codes) or np.isnan(codes).any():
        raise OptionError(
            f"{option} lists a value of {sample.names[at]!r} twice, or lists a missing value. List each "
            "value once, and leave out empty ones."
        )
    return Levels(at, listed=codes)


def given_levels(sample: Sample, at: int, values: Sequence[Any] | None) -> Levels:
    """`values` are the public categories of a categorical column, and the cut points of any other."""
    if sample.columns is not None:
        sample.columns[at].require_single("given")
    if values is None:
        return Levels(at)
    if sample.columns is not None and sample.columns[at].kind == "categorical":
        return listed_levels(sample, at, values, "given")
    cuts = _coded(sample, at, values, "given")
    if not (np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
        raise OptionError(
            f"given needs finite, rising cut points for {sample.names[at]!r}, such as [20, 35, 45]."
        )
    return Levels(at, cuts=cuts)


def level_name(column: str, values: Sequence[Any], levels: Levels, level: int) -> str:
    """Made of the option's own words, and of no cell."""
    if levels.listed is not None:
        return f"{column} = {values[level]}" if level < len(values) else f"any other {column}"
    if level > len(values):
        return f"{column} missing"
    if level == len(values):
        return f"{column} ≥ {values[-1]}"
    return f"{f'{values[level - 1]} ≤ ' if level else ''}{column} < {values[level]}"


def _coded(sample: Sample, at: int, values: Sequence[Any], option: str) -> np.ndarray:
    # It loads Arrow, which a test of plain arrays does without.
    from dpstats._data.cells.coding import coded_value

    column = sample.columns[at] if sample.columns else Column(sample.names[at], "numeric")
    return np.array([coded_value(str(value), column, option) for value in values]) + 0.0
