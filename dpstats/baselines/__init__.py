"""The private tests that Kim and Schrab compare theirs with. They are for study: prefer `dpstats.mmd_test`.

Each takes `(x, y, test="mmd", epsilon=…)`, or `test="hsic"`, and returns a `dpstats.Result`. Further options
are those of the main tests where they make sense: `alpha`, `n_permutations`, `kernel`, one `bandwidth`,
public `scale` and `bounds` (with `_x` and `_y` for HSIC), `unit`, `allow_missing_chunks` and `engine`.
"""

from dpstats.baselines._mean_embedding import tcs_me
from dpstats.baselines._naive import naive
from dpstats.baselines._subsampled import sarrm, tot, tot_sarrm
from dpstats.baselines._u_statistic import u_statistic

__all__ = ["naive", "sarrm", "tcs_me", "tot", "tot_sarrm", "u_statistic"]
