"""Where data lives and work runs."""
