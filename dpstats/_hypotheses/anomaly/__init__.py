"""The anomaly check: one date against the same weekday before it, behind the history of its own gaps."""
