"""Paired samples: a person's two records change places."""

import numpy as np

from dpstats._designs.design import Design
from dpstats._execution.rows import Rows, Stacked
from dpstats._privacy import sensitivity
from dpstats._privacy.sensitivity import Rounding, Sensitivity


class Swaps(Design):
    name = "paired"
    paired = True
    subject = "Compared {x} with {y}, person by person."
    findings = "No change was found.", "The paired samples differ."
    caveat = (
        "That is no proof that nothing changed: a change may be too small to detect at this size and privacy."
    )
    refuses = "metric", "size", "rows_per_unit"
    pooled_rows = 2
    has_uniform = False

    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        return sensitivity.paired_sensitivity(diameter, n, rounding)

    def sampling_error(self, diameter: float, n: int, m: int, chance: float) -> float:
        return sensitivity.paired_sampling_error(diameter, n, chance)

    def pooled(self, x: Rows, y: Rows) -> list[Rows]:
        return [Stacked(x, y)]
