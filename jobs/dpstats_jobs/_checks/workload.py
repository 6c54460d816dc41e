"""A test whose inputs are opened but not read: all that `plan` and `doctor` work from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from dpstats._data.names import fold
from dpstats._execution.rows import Shape
from dpstats.extension import Engine, Rows, Sample, Test
from dpstats_jobs._checks.detection import with_more_noise
from dpstats_jobs._config.datasets import Side
from dpstats_pipeline.extension import Selection, halves

if TYPE_CHECKING:
    from dpstats._procedure.plan import Plan
    from dpstats_pipeline.extension import Table


@dataclass(frozen=True)
class Workload:
    procedure: Test[Any]
    samples: Sequence[Sample]  # Only their shapes and kinds are used.
    inputs: "Sequence[Table | Rows]"  # What the workers will read.
    staged_cells: int = 0  # Written to scratch before the test.
    notes: tuple[str, ...] = ()  # What is only a guess.

    @classmethod
    def of(cls, procedure: Test[Any], shapes: dict[Selection, list[Sample]]) -> Self:
        """From selections that give the test's inputs between them, and their shapes."""
        samples = [shape for some in shapes.values() for shape in some]
        if procedure.pairs_by_position:
            samples = _with_equal_rows(samples)
        inputs: list[Table | Rows] = []
        for selection in shapes:
            inputs += [selection.data.rows] if isinstance(selection.data, Sample) else selection.data
        notes = []
        if any(selection.tables for selection in shapes):
            notes.append("The rows of a table in files are estimated from their sizes and first lines.")
        if any(selection.split is not None for selection in shapes):
            notes.append("The split is taken to be even. An uneven one has more noise.")
        cells = sum(selection.staged_cells(some) for selection, some in shapes.items())
        return cls(procedure, samples, inputs, cells, tuple(notes))

    def filtered(self, sides: Sequence[Side]) -> Self:
        """As the private sides of a check are likely to leave it."""
        samples, notes, x, y = list(self.samples), self.notes, sides[0], sides[-1]
        alike = self.procedure.arrangement == "samples"
        if alike and x.dataset is y.dataset and x.window == y.window and x.where and y.where:
            samples[:2] = halves(samples[0])[0], halves(samples[1])[1]
            notes += ("The two filters are taken to keep half the rows each. Fewer rows get more noise.",)
        elif x.where or y.where:
            notes += ("Filters are taken to keep every row. Fewer rows take less time, and get more noise.",)
        if alike and (known := next((one for one in samples if one.columns and not one.inferred), None)):
            samples = [_with_kinds_of(known, one) if one.columns and one.inferred else one for one in samples]
        return replace(self, samples=samples, notes=notes)

    def doubled(self) -> Self:
        """As a watch asks it where one record may be in both samples."""
        note = "A record may be in both samples, so the noise is doubled."
        return replace(self, procedure=with_more_noise(self.procedure, 2), notes=(*self.notes, note))

    def plan(self, engine: Engine) -> "Plan":
        return self.procedure.plan(self.samples, engine, self.staged_cells, self.notes)


def _with_equal_rows(samples: Sequence[Sample]) -> list[Sample]:
    """The halves of pairs are equally long, though their estimates may differ. An array's length is exact."""
    count = min(samples, key=lambda sample: isinstance(sample.rows, Shape)).rows.count
    return [replace(s, rows=Shape(count, s.rows.width)) if isinstance(s.rows, Shape) else s for s in samples]


def _with_kinds_of(known: Sample, guessed: Sample) -> Sample:
    """Kinds that are certain say more than a guess from the first lines of the other sample."""
    kinds = {fold(column.name): column.kind for column in known.columns or ()}
    columns = (replace(one, kind=kinds.get(fold(one.name), one.kind)) for one in guessed.columns or ())
    return replace(guessed, columns=tuple(columns))
