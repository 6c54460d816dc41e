"""Tiles for an accelerator. The host holds only their points, so they can be far longer than the CPU's."""

from dataclasses import replace

from dpstats._hypotheses.kernel.scheme import Sizes


def long_tile(sizes: Sizes, rows: int, factor: float) -> int:
    resources = replace(sizes.resources, tile_rows=max(1, int(sizes.resources.tile_rows * factor)))
    return replace(sizes, resources=resources).tile(rows)
