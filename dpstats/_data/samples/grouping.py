"""Several samples as one, beside a column that numbers each row's sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._data.sample import Column, Sample
from dpstats._data.samples.pairing import same_columns
from dpstats._execution.rows import Rows, Stacked
from dpstats.errors import DataError, OptionError

NUMBERED = Column("\0group", "numeric")  # Its cells are positions in the list of groups.


@dataclass(frozen=True, repr=False)
class Samples:
    """What a user passed to `groups_test`."""

    names: list[str]
    data: list[Any]

    @classmethod
    def of(cls, samples: Any) -> "Samples":
        if isinstance(samples, Mapping):
            return cls(list(map(str, samples)), list(samples.values()))
        if not isinstance(samples, list | tuple):
            raise OptionError(
                f"samples must be a list or a mapping, not {type(samples).__name__}. Pass one sample for "
                'each group, as in [x, y, z] or {"north": x, "south": y}.'
            )
        return cls([str(at) for at in range(len(samples))], list(samples))

    def named(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A test's options, with these groups."""
        if "groups" in options:
            raise OptionError(
                "groups_test takes no groups option. To name the groups, pass the samples as a mapping, "
                'such as {"north": x, "south": y}.'
            )
        return {**options, "groups": self.names}


def stack_groups(samples: Sequence[Sample], names: Sequence[str]) -> list[Sample]:
    """All the rows, with their columns matched as those of two samples are, and their groups."""
    first = samples[0]
    # A column without values takes a kind here.
    for name, sample in zip(names[1:], samples[1:], strict=True):
        first, _ = _matched(first, sample, names[0], name)
    aligned = [first]
    for name, sample in zip(names[1:], samples[1:], strict=True):
        again, sample = _matched(first, sample, names[0], name)
        if again.columns != first.columns:
            raise DataError(
                f"A column has a different type in group {name!r} than in the groups before it. Give each "
                "column the same type in every group."
            )
        aligned.append(sample)
    rows = Stacked(*(one.rows for one in aligned))
    selected, inferred = any(one.selected for one in aligned), any(one.inferred for one in aligned)
    labels = GroupNumbers([one.rows.count for one in samples])
    return [Sample(rows, first.columns, selected, inferred), Sample(labels, (NUMBERED,))]


def _matched(x: Sample, y: Sample, of_x: str, of_y: str) -> tuple[Sample, Sample]:
    try:
        return same_columns(x, y)
    except DataError as error:
        raise DataError(f"Groups {of_x!r} (x) and {of_y!r} (y) do not match. {error}") from None


class GroupNumbers(Rows):
    """The labels of groups that lie one below another."""

    portable = True

    def __init__(self, counts: Sequence[int]) -> None:
        self.count, self.width, self.dtype = sum(counts), 1, np.dtype(np.float64)
        self.counts, self._ends = tuple(counts), np.cumsum(counts)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.searchsorted(self._ends, np.arange(start, stop), side="right").astype(np.float64)[:, None]

    def snapshot(self) -> str:
        return repr(self._ends.tolist())
