"""Choosing rows and columns of a table: filters and splits."""
