"""Where records come from, and how they are coded as numbers."""
