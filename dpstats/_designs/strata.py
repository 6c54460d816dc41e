"""Given strata: the permutations of another design, drawn independently within each stratum."""

import numpy as np

from dpstats._designs.independence import Independence
from dpstats._designs.two_samples import TwoSamples
from dpstats._privacy import sensitivity
from dpstats._privacy.sensitivity import Rounding, Sensitivity

_REFUSED = "metric", "size", "rows_per_unit", "effect_epsilon", "min_effect"


class StratifiedSamples(TwoSamples):
    name = "two_sample_given"
    subject = "Compared {x} with {y}, within strata."
    findings = "No difference was found within the strata.", "The samples differ within the strata."
    refuses = _REFUSED

    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        """`n` is the sum, over the strata, of the smaller sample's records."""
        return sensitivity.stratified_mmd_sensitivity(diameter, n, rounding)


class ConditionalIndependence(Independence):
    name = "independence_given"
    subject = "Tested {x} for independence of {y}, within strata."
    findings = "No dependence was found within the strata.", "The variables are dependent within the strata."
    refuses = _REFUSED

    def sensitivity(self, diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
        """For `n` pairs, of which the largest stratum has `m`."""
        return sensitivity.stratified_hsic_sensitivity(diameter, n, m, rounding)
