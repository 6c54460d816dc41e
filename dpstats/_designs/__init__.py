"""What is permuted, and what one record can move. A new design is a file here, and an entry in the table."""

from dpstats._designs.design import Design
from dpstats._designs.groups import Groups
from dpstats._designs.holdout import Holdout
from dpstats._designs.independence import Independence
from dpstats._designs.strata import ConditionalIndependence, StratifiedSamples
from dpstats._designs.swaps import Swaps
from dpstats._designs.two_samples import TwoSamples

DESIGNS: dict[str, Design] = {
    design.name: design
    for design in (
        TwoSamples(),
        Independence(),
        Swaps(),
        Groups(),
        Holdout(),
        StratifiedSamples(),
        ConditionalIndependence(),
    )
}
