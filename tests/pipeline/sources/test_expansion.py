"""Small files that expand: batches are bounded in bytes, and beyond the limit a file is refused."""

import bz2
import gzip
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpstats.errors import DataError
from dpstats_pipeline._sources.source import BATCH_BYTES
from dpstats_pipeline.extension import open_table

LIMIT = "more than 200 times"


@pytest.mark.parametrize(
    ("name", "pack", "start", "filler"),
    [
        ("t.csv.gz", gzip.compress, b"a\n1\n", b"\n"),
        ("t.csv.bz2", bz2.compress, b"a\n1\n", b"\n"),
        ("t.jsonl.gz", gzip.compress, b'{"a": 1}\n', b'{"a":1}\n'),
        ("t.json.gz", gzip.compress, b'[{"a": 1}', b" "),
    ],
)
def test_compressed_text_is_refused_before_it_is_parsed(name, pack, start, filler, write):
    path = write(pack(start) + 1024 * pack(filler * (2**20 // len(filler))), name)
    with pytest.raises(DataError, match=LIMIT):
        open_table(path).estimated_rows()


def test_a_workbook_that_expands(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", b" " * 2**26)
    with pytest.raises(DataError, match=LIMIT):
        open_table(tmp_path / "t.xlsx")


def test_parquet_of_too_many_rows_for_its_size(tmp_path, load):
    table = pa.table({"a": pa.nulls(2**20, pa.int8())})
    with pq.ParquetWriter(tmp_path / "t", table.schema, max_rows_per_page=2**20) as writer:
        for _ in range(33):
            writer.write_table(table)
    with pytest.raises(DataError, match=LIMIT):
        load(tmp_path / "t")


@pytest.mark.parametrize("shape", ["repeated", "distinct", "plain", "delta", "lists"])
def test_batches_are_bounded_in_bytes(shape, tmp_path):
    cells, settings = pa.array([f"{row:x>4096}" for row in range(12_000)]), {"compression": None}
    if shape == "repeated":
        cells = pa.DictionaryArray.from_arrays(np.zeros(12_000, np.int32), ["x" * 2**20])
    elif shape == "lists":
        cells = pa.FixedSizeListArray.from_arrays(np.zeros(12_000 * 512), 512)
    elif shape != "distinct":
        encoding = "PLAIN" if shape == "plain" else "DELTA_BYTE_ARRAY"
        settings |= {"use_dictionary": False, "column_encoding": encoding}
    pq.write_table(pa.table({"a": cells}), tmp_path / "t", store_schema=False, **settings)
    source = open_table(tmp_path / "t").first
    sizes = [
        (b.count, b.blocks[0][1].nbytes) for piece in source.pieces() for b in source.batches(piece, [0])
    ]
    assert sum(count for count, _ in sizes) == 12_000 and max(size for _, size in sizes) < 1.1 * BATCH_BYTES
