"""Kernels, their Gram tiles and their random features."""
