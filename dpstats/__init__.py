"""Differentially private kernel permutation tests."""
