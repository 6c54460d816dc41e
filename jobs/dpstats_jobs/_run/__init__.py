"""Running the checks of a job, date by date."""
