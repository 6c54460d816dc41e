"""Two samples: records move between x and y."""

import numpy as np

from dpstats._designs.design import Design
from dpstats._execution.rows import Rows, Stacked
from dpstats._privacy import sensitivity
from dpstats._privacy.sensitivity import Rounding, Sensitivity


class TwoSamples(Design):
    name = "two_sample"
    paired = False
    subject = "Compared {x} with {y}."
    findings = "No difference was found.", "The samples differ."
    caveat = (
        "That is no proof that the samples are equal: a difference may be too small to detect at this size "
        "and privacy."
    )

    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        return sensitivity.mmd_sensitivity(diameter, n, m, rounding)

    def sampling_error(self, diameter: float, n: int, m: int, chance: float) -> float:
        return sensitivity.mmd_sampling_error(diameter, n, m, chance)

    def pooled(self, x: Rows, y: Rows) -> list[Rows]:
        return [Stacked(x, y)]
