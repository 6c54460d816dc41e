"""Kernels for an NVIDIA GPU. Only `kernels` and what imports it need numba-cuda."""
