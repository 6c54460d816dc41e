"""The commands that write, run and govern a job."""
