"""`dpstats plan` and `dpstats doctor`, which look ahead and spend nothing."""
