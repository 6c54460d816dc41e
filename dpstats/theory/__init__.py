"""The theory of the private kernel tests, as functions: null laws, separation rates and bandwidth rules.

The results are those of Kim and Schrab, "Differentially Private Permutation Tests" (arXiv 2310.19043).
Nothing here draws noise or spends a budget.
"""

from dpstats.theory._null import NullLaw, hsic_null, kernel_eigenvalues, mmd_null
from dpstats.theory._rates import (
    bandwidth_rule,
    l2_separation_bound,
    l2_separation_rate,
    minimax_rate,
    privacy_regime,
    separation_rate,
)

__all__ = [
    "NullLaw",
    "bandwidth_rule",
    "hsic_null",
    "kernel_eigenvalues",
    "l2_separation_bound",
    "l2_separation_rate",
    "minimax_rate",
    "mmd_null",
    "privacy_regime",
    "separation_rate",
]
