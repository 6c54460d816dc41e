"""Compiled loops over vector registers."""
