"""What a job publishes. Everything here is made from the ledger and the job file, never from data."""
