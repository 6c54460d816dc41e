"""A design from outside: each record is a pair, whose two halves may change places."""

import numpy as np

from dpstats.extension import Design, Sensitivity, Stacked


class Swaps(Design):
    name = "swaps"
    paired = True
    suffixes = "_x", "_y"
    subject = "Compared {x} with {y}, pair by pair."
    findings = "Neither half was larger.", "One half is the larger."
    caveat = "That is no proof that neither is."

    def sensitivity(self, diameter, n, m, rounding):
        return Sensitivity.of_one(float(np.max(diameter)) / n, rounding.linear)

    def sampling_error(self, diameter, n, m, chance):
        return diameter * np.sqrt(np.log(2 / chance) / (2 * n))

    def pooled(self, x, y):
        return [Stacked(x, y)] * 2
