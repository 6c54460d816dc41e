"""Handing `dpstats run` to another system: one module for each, behind `systems.System`."""
