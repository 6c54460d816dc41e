"""MMD, and the ways to compute it."""
