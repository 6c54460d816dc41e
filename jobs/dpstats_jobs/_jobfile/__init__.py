"""Job files: reading, checking and writing them."""
