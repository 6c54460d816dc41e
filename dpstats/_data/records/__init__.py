"""From rows to records: people, and their secret order."""
