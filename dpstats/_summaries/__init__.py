"""One date's records as counts that add up. They are as sensitive as the records, and are never published."""
