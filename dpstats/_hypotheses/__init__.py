"""The tests. Each folder holds one's options, statistic, power and function."""
