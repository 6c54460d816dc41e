"""What a night reads: its dates, their files, and the samples that they give."""
