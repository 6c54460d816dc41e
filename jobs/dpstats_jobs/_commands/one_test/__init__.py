"""The command of each registered test, such as `dpstats mmd`."""
