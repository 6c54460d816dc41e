"""The kinds of check: what each reads, what it costs, and how it comes to a decision."""
