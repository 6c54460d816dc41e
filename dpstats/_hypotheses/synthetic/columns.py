"""The real samples take the columns of the synthetic table."""

from dataclasses import replace

import numpy as np

from dpstats._data.name_hints import is_bookkeeping, is_identifier
from dpstats._data.names import NameIndex, fold
from dpstats._data.sample import Column, Sample
from dpstats._data.samples.matching import form_of, has_no_value
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats.errors import DataError

_FEWEST_ROWS = 50  # Fewer show nothing about a column.


def narrowed(x: Sample, y: Sample, reference: Sample, unit: str | None) -> tuple[Sample, Sample, Sample]:
    """All three with just the reference's columns, in its order. The real ones keep the unit too."""
    if any((sample.columns is None) != (reference.columns is None) for sample in (x, y)):
        raise DataError("Pass the synthetic, training and holdout data as three tables or as three arrays.")
    if reference.columns is None:
        if unit is not None:
            raise DataError("A unit needs columns with names. Pass three tables, not arrays.")
        if len({sample.rows.width for sample in (reference, x, y)}) > 1:
            raise DataError(
                f"The synthetic, training and holdout arrays have {reference.rows.width}, {x.rows.width} and "
                f"{y.rows.width} columns. They must be the same."
            )
        return x, y, reference
    tested = [at for at, name in enumerate(reference.names) if unit is None or fold(name) != fold(unit)]
    if not tested:
        raise DataError(f"The synthetic table has no column to test besides the unit {unit!r}.")
    reference = reference.take(tested)
    x, y = (_like(reference, sample, unit, name) for sample, name in ((x, "training"), (y, "holdout")))
    return x, y, reference


def _like(reference: Sample, sample: Sample, unit: str | None, role: str) -> Sample:
    assert reference.columns is not None and sample.columns is not None
    index, positions = NameIndex(sample.names, f"the {role} table"), []
    for name in dict.fromkeys(reference.names):
        own, wanted = index.every(name), [column for column in reference.columns if column.name == name]
        if (ours := form_of([sample.columns[at] for at in own])) != form_of(wanted):
            if not has_no_value(sample, own):  # A column without any has no type of its own.
                raise DataError(
                    f"Column {name!r} is {form_of(wanted)} in the synthetic table but {ours} in the {role} "
                    "table. Give it one type in both."
                )
            own = own[:1] * len(wanted)
        positions += own
    units = [] if unit is None else [index.find(unit)]
    columns = *reference.columns, *(sample.columns[at] for at in units)
    return replace(sample.take(positions + units), columns=columns, named=True)


def telling_columns(synthetic: Sample) -> list[np.ndarray]:
    """One or two sets of positions in which to look for copies. The synthetic table, being public, decides.

    A column that was blanked, or numbered afresh, would put even a perfect copy far from its original, so
    those are left out. One in which rows seldom share a label may be either fresh or the best evidence of a
    copy, so the second set does without those too.
    """
    rows, width = synthetic.rows, synthetic.rows.width
    blocks = list(spans(rows.count, rows.rows_within(BLOCK_BYTES)))
    cells = np.sort(
        np.vstack([rows.read(*span)[:: len(blocks)] for span in blocks]).astype(np.float64), axis=0
    )
    present = (~np.isnan(cells)).sum(axis=0)
    distinct = (present > 0) + (cells[1:] > cells[:-1]).sum(axis=0)
    columns = synthetic.columns or [Column(name, "numeric") for name in synthetic.names]
    numbers = np.array([column.kind == "numeric" for column in columns])
    labels = ~numbers | ~(cells % 1 > 0).any(axis=0)
    unique = labels & (distinct >= max(0.95 * len(cells), _FEWEST_ROWS))
    counters = unique & numbers & (np.fmax.reduce(cells) - cells[0] <= 2 * rows.count)
    named = [is_identifier(column.name) or is_bookkeeping(column.name) for column in columns]
    blank = (len(cells) >= _FEWEST_ROWS) & (
        (present <= len(cells) // 100) | (distinct <= (present == len(cells)))
    )
    kept = ~(blank | counters | named)
    views = [kept, kept & ~unique] if (kept & unique).any() else [kept]
    return [np.flatnonzero(one) for one in views if one.any()] or [np.arange(width)]
