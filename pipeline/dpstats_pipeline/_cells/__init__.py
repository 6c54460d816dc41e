"""Cells as float64. Given its column's rule, each cell is read without looking at any other."""
