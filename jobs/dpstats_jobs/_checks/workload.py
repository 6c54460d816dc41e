"""A test whose inputs are opened but not read: all that `plan` and `doctor` work from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from dpstats.extension import Engine, Procedure, Rows, Sample, Shape
from dpstats_pipeline.extension import Selection

if TYPE_CHECKING:
    from dpstats.extension import Plan
    from dpstats_pipeline.extension import Table


@dataclass(frozen=True)
class Workload:
    procedure: Procedure
    x: Sample  # Only their shapes and kinds are used.
    y: Sample
    inputs: "Sequence[Table | Rows]"  # What the workers will read.
    staged_cells: int = 0  # Written to scratch before the test.
    notes: tuple[str, ...] = ()  # What is only a guess.

    @classmethod
    def of(cls, procedure: Procedure, shapes: dict[Selection, list[Sample]]) -> Self:
        """From selections that give two samples between them, and their shapes."""
        x, y = (shape for some in shapes.values() for shape in some)
        if procedure.design.paired and not (procedure.options.paired and procedure.options.unit):
            x, y = _with_equal_rows([x, y])
        inputs: list[Table | Rows] = []
        for selection in shapes:
            inputs += [selection.data.rows] if isinstance(selection.data, Sample) else selection.data
        notes = []
        if any(selection.tables for selection in shapes):
            notes.append("The rows of a table are estimated from its files' sizes and first lines.")
        if any(selection.split is not None for selection in shapes):
            notes.append("The split is taken to be even. An uneven one has more noise.")
        cells = sum(selection.staged_cells(some) for selection, some in shapes.items())
        return cls(procedure, x, y, inputs, cells, tuple(notes))

    def plan(self, engine: Engine) -> "Plan":
        return self.procedure.plan(self.x, self.y, engine, self.staged_cells, self.notes)


def _with_equal_rows(samples: Sequence[Sample]) -> list[Sample]:
    """The halves of pairs are equally long, though their estimates may differ. An array's length is exact."""
    count = min(samples, key=lambda sample: isinstance(sample.rows, Shape)).rows.count
    return [replace(s, rows=Shape(count, s.rows.width)) if isinstance(s.rows, Shape) else s for s in samples]
