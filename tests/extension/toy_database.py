"""A database from outside the packages. Importing this module registers the scheme `toydb`.

It has no code for budgets: `Source.address` tells its tables apart. Each table is 400 normal numbers.
"""

import zlib

import numpy as np
import pyarrow as pa

from dpstats_pipeline.extension import SOURCES, Batch, Piece, Source, SourceEntry, numbered_from

CONNECTIONS = []


class ToyTable(Source):
    format = "toy database"

    def __init__(self, url, options):
        address = self.address(url, options.table)
        super().__init__(address, options)
        CONNECTIONS.append(address)
        self.name_columns(["value"])
        self.kinds, self.version, self._seed = ["numeric"], "1", zlib.crc32(address.encode())

    def pieces(self):
        return [Piece(400)]

    def batches(self, piece, wanted):
        values = pa.array(np.random.default_rng(self._seed).normal(size=piece.rows))
        yield Batch.of_columns([values], piece.rows, numbered_from(0))


SOURCES["toydb"] = SourceEntry(ToyTable, schemes=("toydb", "toydb+fast"))
