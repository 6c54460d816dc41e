"""The anomaly check in a job: it reads each date once, and keeps its summary."""
