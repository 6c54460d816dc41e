"""The power of a test under a normal model, from public values alone. docs/theory.md has the method."""
