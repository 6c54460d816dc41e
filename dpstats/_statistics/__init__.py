"""What is computed on the records. A new statistic is a `Statistic` in a file, and an entry in the table."""

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpstats._statistics.statistic import Statistic

# By the name of a test, a variant or a metric. Each is imported on first use: reading a job file needs no
# Numba.
STATISTICS = {
    "mmd": f"{__name__}.kernel.mmd:MMD",
    "hsic": f"{__name__}.kernel.hsic:HSIC",
    "paired_mmd": f"{__name__}.kernel.paired:PairedMMD",
    "groups": f"{__name__}.kernel.groups:GroupsMMD",
    "mmd_given": f"{__name__}.kernel.strata:StratifiedMMD",
    "hsic_given": f"{__name__}.kernel.strata:StratifiedHSIC",
    "drift": f"{__name__}.drift.statistic:Drift",
    "memorization": f"{__name__}.memorization:Memorization",
    "mean": f"{__name__}.metrics.means:MeanDifference",
    "wasserstein": f"{__name__}.metrics.walks:Wasserstein",
    "total_variation": f"{__name__}.metrics.walks:TotalVariation",
    "kolmogorov": f"{__name__}.metrics.walks:Kolmogorov",
}


def load_statistic(name: str) -> "type[Statistic]":
    return pkgutil.resolve_name(STATISTICS[name])
