"""Private two-sample tests of integral probability metrics other than the MMD."""

from dpstats._ipm.procedure import check_metric, ipm_test, run_metric

__all__ = ["check_metric", "ipm_test", "run_metric"]
