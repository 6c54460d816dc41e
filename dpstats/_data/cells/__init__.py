"""How a cell of any type becomes a number."""
