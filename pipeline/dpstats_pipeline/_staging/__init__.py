"""From tables to samples in scratch: the kind of each column is settled, and each cell coded."""
