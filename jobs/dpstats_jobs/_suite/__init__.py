"""Running the checks of a job."""
