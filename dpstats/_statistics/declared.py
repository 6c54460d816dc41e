"""Apply the declared bounds and scales to a sample's columns."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpstats._data.names import NameIndex
from dpstats._data.sample import Sample, find_column
from dpstats._kernels.encoding import Encoding
from dpstats._statistics.options import KernelOptions
from dpstats.errors import AssumptionWarning, DataError, OptionError

_START_OF_1980 = 3652


def declared_encoding(sample: Sample, side: KernelOptions, slots: int, all_names: Sequence[str]) -> Encoding:
    """The sample's encoding, with a scale of NaN wherever one has yet to be estimated."""
    width, table = sample.rows.width, sample.columns is not None
    is_number = np.ones(width, bool)
    if sample.columns is not None:
        is_number = np.array([column.kind != "categorical" for column in sample.columns])

    def spread(option: str, declared: Any, default: float | np.ndarray) -> np.ndarray:
        """A value for every column, from one for all, one for each, or some by name."""
        name = option if option in side.shared else option + side.suffix
        out = np.array(np.broadcast_to(default, width), float)
        if isinstance(declared, dict):
            index = NameIndex(sample.names, f"the tested columns, for {name}")
            for column, value in declared.items():
                try:
                    positions = index.every(column)
                except DataError:
                    if option not in side.shared:
                        raise
                    find_column(column, all_names, f"the tested columns, for {name}")
                    continue
                if not is_number[positions[0]]:
                    raise OptionError(
                        f"{name} names column {column!r}, which is categorical. Only numbers and dates "
                        f"take {option}, so leave that column out of {name}."
                    )
                out[positions] = value
        elif declared is not None:
            if declared.size not in (1, width, is_number.sum()):
                raise OptionError(
                    f"{name} has {declared.size} entries for {width} columns. Give one, or one for each."
                )
            out[slice(None) if declared.size == width else is_number] = declared
        return out

    ends = side.bounds or (None, None)
    if isinstance(ends, dict):
        ends = [{column: pair[end] for column, pair in ends.items()} for end in (0, 1)]
    low, high = spread("bounds", ends[0], -np.inf), spread("bounds", ends[1], np.inf)
    for column, end in zip(sample.columns or (), high, strict=False):
        if column.kind == "datetime" and end < _START_OF_1980:
            warnings.warn(
                f"Column {column.name!r} holds dates, and its bounds end before 1980, since plain "
                "numbers count days from 1970. Write its bounds as dates, such as 2024-01-31.",
                AssumptionWarning,
                stacklevel=2,
            )
    if isinstance(side.scale, str):
        scale = np.full(width, np.nan)
    else:
        scale = spread("scale", side.scale, np.where(np.isfinite(low), high / 4 - low / 4, np.nan))
    numeric = np.flatnonzero(is_number)
    return Encoding(
        numeric, np.flatnonzero(~is_number), low[numeric], high[numeric], scale[numeric], table, slots
    )
