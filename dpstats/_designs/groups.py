"""Several groups: records move between them all. x holds the records, and y each one's group."""

import numpy as np

from dpstats._designs.design import Design
from dpstats._execution.rows import Rows
from dpstats._privacy import sensitivity
from dpstats._privacy.sensitivity import Rounding, Sensitivity


class Groups(Design):
    name = "groups"
    paired = True
    labelled = True
    subject = "Compared {x} between the groups of {y}."
    findings = "No difference between the groups was found.", "The groups differ."
    caveat = "That is no proof that they are equal: a difference may be too small for this size and privacy."
    has_uniform = False

    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        """For `n` records, of which the smallest group has `m`."""
        return sensitivity.groups_sensitivity(diameter, n, m, rounding)

    def sampling_error(self, diameter: float, n: int, m: int, chance: float) -> float:
        raise NotImplementedError("The groups test takes no effect_epsilon.")

    def pooled(self, x: Rows, y: Rows) -> list[Rows]:
        return [x]
