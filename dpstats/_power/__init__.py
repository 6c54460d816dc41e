"""The power of a test under a normal model, from public values alone: see docs/reference/tests.md."""
