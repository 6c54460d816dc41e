"""`dpstats audit`."""
