"""HSIC, and the ways to compute it."""
