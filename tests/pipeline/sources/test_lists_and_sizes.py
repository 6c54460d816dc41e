"""Embeddings, nested columns that no test uses, and cells so long that a batch must have few rows."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from dpstats.errors import DataError
from dpstats_pipeline._sources.source import BATCH_BYTES
from dpstats_pipeline.extension import TableByDate, describe_table, open_table, stage_table
from tests.pipeline.sources.stores import TRANSACTIONAL, payments

ROWS = payments([1, 2], rows=10).append_column("vector", pa.array([[at, at / 2, -1.5] for at in range(20)]))


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("kind", ["parquet", "delta", "iceberg", "postgres"])
def test_an_embedding_beside_an_unused_nested_column(kind, dated, new_store, workspace):
    store, nested = new_store(kind), ["a"] if kind == "postgres" else {"a": 1, "b": "c"}
    store.append(ROWS.add_column(0, "extra", pa.array([nested] * 20)))
    table = TableByDate(store.open(date_column="paid_on")).on(date(2026, 3, 2)) if dated else store.open()
    assert table.first.has_embeddings
    sample = stage_table(table, workspace, ["id", "vector"])
    expected = [[at, at, at / 2, -1.5] for at in (range(1, 20, 2) if dated else range(20))]
    np.testing.assert_array_equal(sample.rows.read(0, sample.rows.count), expected)
    reading = describe_table(table).reading
    assert (reading["embeddings"], reading["nested_and_left_out"]) == ("vector (3)", "extra")
    with pytest.raises(DataError, match="nested"):
        stage_table(table, workspace, ["id", "extra"])


@pytest.mark.parametrize("kind", TRANSACTIONAL)
def test_batches_of_long_cells_are_bounded_in_bytes(kind, new_store):
    store = new_store(kind)
    store.append(pa.table({"note": ["a" * 2**17, "b" * 2**17] * 160}))
    source = store.open().first
    batches = [batch for piece in source.pieces() for batch in source.batches(piece, [0])]
    assert sum(batch.count for batch in batches) == 320
    assert max(cells.nbytes for batch in batches for _, cells in batch.blocks) <= BATCH_BYTES


def test_a_folder_above_a_delta_table_points_at_it(new_store):
    lake = new_store("delta")
    lake.append(ROWS)
    with pytest.raises(DataError, match=r"delta/t is a Delta.*table's own folder"):
        open_table(lake.folder.parent)
