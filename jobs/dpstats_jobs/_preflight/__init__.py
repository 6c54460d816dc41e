"""Before a job: what it will take, and whether the cluster can run it. Nothing is staged or spent."""
