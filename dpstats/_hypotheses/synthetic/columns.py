"""The real samples take the columns of the synthetic table."""

from dataclasses import replace

from dpstats._data.names import NameIndex, fold
from dpstats._data.sample import Sample
from dpstats._data.samples.matching import form_of, has_no_value
from dpstats.errors import DataError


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
    return replace(sample.take(positions + units), columns=columns)
