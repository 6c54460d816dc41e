"""The largest differences between two samples' shares, in every column and segment."""
