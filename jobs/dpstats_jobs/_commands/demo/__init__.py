"""`dpstats demo`."""
