"""What opening and staging ask of a check."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from dpstats_jobs._config.datasets import Dataset, Side

if TYPE_CHECKING:
    from dpstats.extension import Kind, Sample, Workspace
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table


@dataclass(frozen=True, repr=False)
class CheckInputs:
    """A date's data, with one entry in each field for each side of the check."""

    sides: "Sequence[OpenSide]"
    samples: "Sequence[Sample]"


class Reader:
    """The defaults suit a check that reads no dataset."""

    name: str
    sides: tuple[Side, ...]  # The data that it reads.

    @property
    def same_rows(self) -> bool:
        """Whether its sides are different columns of the same rows."""
        return False

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        """Choose each side's columns, given the tables of its dates."""
        return ()

    def shared_kinds(self, sides: "Sequence[OpenSide]", dataset: Dataset) -> "dict[str, Kind]":
        """The kinds that columns of `dataset` take from the check's other data."""
        return {}

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        """Refuse input that a run would. Every check of a night is verified before any of them runs."""


AnyReader = TypeVar("AnyReader", bound=Reader)
