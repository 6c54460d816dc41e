"""What is computed on the records. A new statistic is a `Statistic` in a file, and an entry in the table."""

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpstats._statistics.statistic import Statistic

# By the name of a test, a variant or a metric. Each is imported on first use: reading a job file needs no
# Numba.
STATISTICS = {
    "mmd": "dpstats._hypotheses.kernel.mmd:MMD",
    "hsic": "dpstats._hypotheses.kernel.hsic:HSIC",
    "paired_mmd": "dpstats._hypotheses.kernel.paired:PairedMMD",
    "groups": "dpstats._hypotheses.kernel.groups:GroupsMMD",
    "mmd_given": "dpstats._hypotheses.kernel.strata:StratifiedMMD",
    "hsic_given": "dpstats._hypotheses.kernel.strata:StratifiedHSIC",
    "drift": "dpstats._hypotheses.drift.statistic:Drift",
    "memorization": "dpstats._hypotheses.synthetic.statistic:Memorization",
    "mean": "dpstats._hypotheses.metrics.means:MeanDifference",
    "wasserstein": "dpstats._hypotheses.metrics.walks:Wasserstein",
    "total_variation": "dpstats._hypotheses.metrics.walks:TotalVariation",
    "kolmogorov": "dpstats._hypotheses.metrics.walks:Kolmogorov",
}


def load_statistic(name: str) -> "type[Statistic]":
    return pkgutil.resolve_name(STATISTICS[name])
