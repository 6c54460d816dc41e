"""What a design answers: how its samples are arranged and permuted, and what one record can move."""

from abc import ABC, abstractmethod

import numpy as np

from dpstats._designs.wording import Wording
from dpstats._execution.rows import Rows
from dpstats._privacy.sensitivity import Rounding, Sensitivity


class Design(ABC):
    """How a test permutes its records. There is no default sensitivity, so each design must give its own."""

    name: str  # This and the three texts below make its `wording`.
    paired: bool  # Row i of x belongs with row i of y, and the two are dealt together.
    suffixes: tuple[str, ...] = ("",)  # Of the options of each set of columns that has a kernel of its own.
    subject: str
    findings: tuple[str, str]
    caveat: str
    labelled = False  # y is not tested: it is one column, which says what group each row of x is in.
    refuses: tuple[str, ...] = ()  # Options of its test that it cannot be combined with.
    pooled_rows = 1  # How many rows of each pool one record has.
    has_uniform = True  # Whether it offers uniform permutations, as well as a subgroup.

    @abstractmethod
    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        """Of the design's kernel statistics, under any of its permutations."""

    @abstractmethod
    def sampling_error(self, diameter: float, n: int, m: int, chance: float) -> float:
        """How far such a statistic is from its population value, but for that chance."""

    @abstractmethod
    def pooled(self, x: Rows, y: Rows) -> list[Rows]:
        """For each suffix, rows whose multiset no permutation changes. Private scales come from them."""

    def sizes(self, n: int, m: int) -> tuple[int, ...]:
        """The numbers of records, as a result gives them."""
        return (n,) if self.paired else (n, m)

    @property
    def wording(self) -> Wording:
        return Wording(self.name, self.subject, self.findings, self.caveat)

    def __repr__(self) -> str:
        return f"<design {self.name}>"
