"""Integral probability metrics other than the MMD."""
