"""Models of the kernel tests' power."""
