"""The private tests that Kim and Schrab compare theirs with. For real work, use `dpstats.mmd_test`."""

from dpstats.baselines._mean_embedding import tcs_me
from dpstats.baselines._naive import naive
from dpstats.baselines._subsampled import sarrm, tot, tot_sarrm
from dpstats.baselines._u_statistic import u_statistic

__all__ = ["naive", "sarrm", "tcs_me", "tot", "tot_sarrm", "u_statistic"]
