"""Independence: the rows of y are reordered against those of x."""

import numpy as np

from dpstats._designs.design import Design
from dpstats._execution.rows import Rows
from dpstats._privacy import sensitivity
from dpstats._privacy.sensitivity import Rounding, Sensitivity


class Independence(Design):
    name = "independence"
    paired = True
    suffixes = "_x", "_y"
    subject = "Tested {x} for independence of {y}."
    findings = "No dependence was found.", "The variables are dependent."
    caveat = (
        "That is no proof of independence: a dependence may be too weak to detect at this size and privacy."
    )

    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        return sensitivity.hsic_sensitivity(diameter, n, rounding)

    def sampling_error(self, diameter: float, n: int, m: int, chance: float) -> float:
        return sensitivity.hsic_sampling_error(diameter, n, chance)

    def pooled(self, x: Rows, y: Rows) -> list[Rows]:
        return [x, y]
