"""Columns without any value. A writer cannot know their type, so the one that it stores says nothing."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from dpstats._data.cells.coding import Coder, Rule
from dpstats._data.cells.text import Seen
from dpstats_pipeline._sources.source import Piece, Source, UnsafeCutError, reading
from dpstats_pipeline._sources.table import Part


def is_empty(sources: Iterable[Source], name: str) -> bool:
    """Whether every cell of a column is missing. It reads up to the first that is not."""
    for source in sources:
        part, coder = Part(source, [name]), Coder(source.options.na_values)
        with reading(source):
            pieces = source.pieces()
        try:
            filled = _has_value(part, pieces, coder)
        except UnsafeCutError:
            filled = _has_value(part, [Piece(0, pieces[0].start)], coder)
        if filled:
            return False
    return True


def _has_value(part: Part, pieces: Sequence[Piece], coder: Coder) -> bool:
    batches = (batch for piece in pieces for batch in part.batches(piece))
    return any(_is_filled(cells, coder) for batch in batches for _, cells in batch.blocks)


def _is_filled(cells: pa.Array, coder: Coder) -> bool:
    values, seen = coder.read(cells, Rule("numeric"))
    return bool((~np.isnan(values) if seen is None else seen != Seen.MISSING).any())
