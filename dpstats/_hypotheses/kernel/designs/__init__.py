"""Kernel statistics of paired samples, of groups, and within strata."""
