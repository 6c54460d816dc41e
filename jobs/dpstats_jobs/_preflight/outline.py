"""A test whose inputs are opened but not read: all that `plan` and `doctor` work from."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats.extension import Column, Options, Rows, Sample
from dpstats_pipeline.extension import Evidence, Table, decide_kinds


@dataclass(frozen=True)
class Outline:
    options: Options
    x: Sample  # Only their shapes and kinds are used.
    y: Sample
    sources: Sequence[Table | Rows]  # What the workers will read.
    staged_cells: int = 0  # Written to scratch before the test, from tables and by splits and filters.
    notes: tuple[str, ...] = ()  # What is only a guess.


class Shape(Rows):
    """Rows that are yet to be staged."""

    def __init__(self, count: int, width: int) -> None:
        self.count, self.width, self.dtype = count, width, np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        raise TypeError("A shape has no values.")


def table_shapes(tables: Sequence[Table], columns: Sequence[str] | None, unit: str | None) -> list[Sample]:
    """What `stage_tables` is likely to give, judged from schemas, first lines and file sizes.

    A table that has the column `unit` gets it as its last.
    """
    first = tables[0]
    names = [first.names[first.index.find(name)] for name in columns or first.names]
    names = [name for name in names if unit is None or first.index.get(unit) != first.index.find(name)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        verdict = decide_kinds([Evidence(table, names, None) for table in tables])
    samples = []
    for table in tables:
        described = list(map(Column, names, verdict.kinds))
        if unit is not None and table.index.get(unit) is not None:
            described.append(Column(unit, "categorical"))
        shape = Shape(table.estimated_rows(), len(described))
        samples.append(Sample(shape, tuple(described), inferred=verdict.inferred))
    return samples


def halves(sample: Sample) -> tuple[Sample, Sample]:
    """The sizes of a split are unknown until it is read."""
    count, width = sample.rows.count, sample.rows.width
    first, second = (
        replace(sample, rows=Shape(n, width), selected=True) for n in (count // 2, -(-count // 2))
    )
    return first, second


def with_equal_rows(samples: Sequence[Sample]) -> list[Sample]:
    """For the sides of an independence test, whose estimated lengths may differ. An array's is exact."""
    count = min(samples, key=lambda sample: isinstance(sample.rows, Shape)).rows.count
    return [replace(s, rows=Shape(count, s.rows.width)) if isinstance(s.rows, Shape) else s for s in samples]
