"""Small files and small batches as one, since each takes about a millisecond however few its rows.

A joined batch is only coded. Messages that name a cell's place read its file again, alone.
"""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import pyarrow as pa

from dpstats_pipeline._sources.source import BATCH_BYTES, BATCH_CELLS, Batch, Piece, numbered_from
from dpstats_pipeline._sources.table import Part
from dpstats_pipeline._sources.text.delimited import Delimited


def manner_of(part: Part, piece: Piece) -> object:
    """Equal for whole text files that `read_together` may take. None for any other piece."""
    is_text = isinstance(part.source, Delimited) and piece.stop is None
    line_format = cast(Delimited, part.source).line_format if is_text else None
    return line_format and (line_format, part.layout)


def read_together(parts: Sequence[Part]) -> tuple[Batch, list[int]] | None:
    """All the rows of some files of one manner, and how many each has. None if they must be read apart."""
    found = Delimited.together([cast(Delimited, part.source) for part in parts], parts[0].layout[0] or [0])
    return found and (Part.arranged(parts, *found), found[1])


def joined(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The same rows in the same order. Only neighbours whose columns have the same types are joined."""
    held: list[Batch] = []
    last, cells, size = None, 0, 0
    for batch in batches:
        layout = [(positions.tolist(), block.type) for positions, block in batch.blocks]
        if held and (layout != last or cells >= BATCH_CELLS or size >= BATCH_BYTES // 2):
            yield from _join(held)
            held, cells, size = [], 0, 0
        held.append(batch)
        last = layout
        cells += sum(len(block) for _, block in batch.blocks)
        size += sum(block.get_total_buffer_size() for _, block in batch.blocks)
    yield from _join(held)


def _join(batches: Sequence[Batch]) -> Sequence[Batch]:
    if len(batches) < 2 or any(pa.types.is_dictionary(block.type) for _, block in batches[0].blocks):
        return batches
    counts = np.array([batch.count for batch in batches])
    starts = np.cumsum(counts) - counts
    first, count = np.repeat(starts, counts), np.repeat(counts, counts)  # Of each row's own batch.
    blocks = []
    for at, (positions, _) in enumerate(batches[0].blocks):
        cells, width = pa.concat_arrays([batch.blocks[at][1] for batch in batches]), len(positions)
        if width > 1:  # A block has its cells one column after another.
            cells = cells.take(
                (np.outer(range(width), count) + (width - 1) * first + np.arange(len(first))).ravel()
            )
        blocks.append((positions, cells))
    return [Batch(len(first), blocks, numbered_from(0))]
