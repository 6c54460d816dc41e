"""One column before and after, from the summaries of some dates."""
