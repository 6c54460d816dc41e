"""A source from outside the packages, with no file system behind it. Importing this module registers it.

`toy://NAME/ROWS` is that many rows of a number and a category. The numbers are standard normal, but for a
shift of 3 where NAME begins with "high". A further segment, such as a date, gives other rows.
"""

import zlib

import numpy as np
import pyarrow as pa

from dpstats_pipeline.extension import (
    SOURCES,
    Batch,
    PathNotFoundError,
    Piece,
    Source,
    SourceEntry,
    canonical,
    numbered_from,
)

PIECE_ROWS = 100


class ToySource(Source):
    format = "toy"

    def __init__(self, url, options):
        super().__init__(url, options)
        self._url = canonical(url)
        name, rows = self._url.split("/")[2:4]
        self._shift, self._rows = 3 if name.startswith("high") else 0, int(rows)
        if not self._rows:
            raise PathNotFoundError(f"There is no data at {self}. Check the path.")
        self.name_columns(["value", "ward"])
        self.kinds, self.version = ["numeric", "categorical"], "1"

    def pieces(self):
        return [Piece(min(PIECE_ROWS, self._rows - at), at) for at in range(0, self._rows, PIECE_ROWS)]

    def batches(self, piece, wanted):
        random = np.random.default_rng([zlib.crc32(self._url.encode()), piece.start])
        columns = [random.normal(self._shift, 1, piece.rows), random.choice(["north", "south"], piece.rows)]
        yield Batch.of_columns(
            [pa.array(columns[at]) for at in wanted], piece.rows, numbered_from(piece.start)
        )


SOURCES["toy"] = SourceEntry(ToySource, schemes=("toy",))
