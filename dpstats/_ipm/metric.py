"""What a metric provides. Each is sup over f of |mean of f on x − mean of f on y|, for some class of f.

One record enters one of the two means, under any permutation. So it moves the statistic by at most
`diameter / min(n, m)`, where `diameter` is the most that any f of the class differs between two records.
"""

from abc import ABC, abstractmethod

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._ipm.relabelling import Relabelling
from dpstats._kernels.encoding import Encoding
from dpstats._privacy.sensitivity import ROUNDOFF, Sensitivity
from dpstats._schemes.subgroups import Binning


class Metric(ABC):
    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding

    @property
    @abstractmethod
    def diameter(self) -> float: ...

    @abstractmethod
    def statistics(self, workspace: Workspace, pooled: Rows, relabelling: Relabelling) -> np.ndarray:
        """Shape (B + 1,), observed first, from dealt x above dealt y."""

    @abstractmethod
    def roundoffs(self, binning: Binning) -> float:
        """No computed statistic is off by more than this many roundoffs of the diameter."""

    def sensitivity(self, binning: Binning) -> Sensitivity:
        exact = self.diameter / min(binning.n, binning.m)
        error = self.roundoffs(binning) * ROUNDOFF * self.diameter
        return Sensitivity(np.array([exact]), np.zeros(1), np.array([error]))

    def coordinates(self, records: np.ndarray) -> np.ndarray:
        """Numbers clipped, centred on their bounds and scaled. A missing one is at the centre."""
        return self.encoding.points(records).coordinates[:, : len(self.encoding.numeric)]

    @property
    def sides(self) -> np.ndarray:
        """Of the box that holds all coordinates. Every step of their map is monotone, rounding too."""
        low, high = self.coordinates(np.array([self.encoding.low, self.encoding.high]))
        return high - low
