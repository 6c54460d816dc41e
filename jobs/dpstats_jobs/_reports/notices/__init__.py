"""What a job tells other systems."""
