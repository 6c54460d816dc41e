"""The contract between the statistics and whatever runs them."""
