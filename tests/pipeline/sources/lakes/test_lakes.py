"""Delta and Iceberg: what is read right, and what is refused by name."""

import json
import pickle
import shutil
import struct
import zlib
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpstats.errors import DataError, RunError
from dpstats_pipeline.extension import ReadOptions, TableByDate, open_table
from tests.pipeline.sources.generated import assert_same, frame_rows, staged_rows
from tests.pipeline.sources.stores import payments


@pytest.fixture(params=["delta", "iceberg"])
def lake(request, new_store):
    return new_store(request.param)


def test_no_path_into_a_table_is_read_as_parquet(lake, tmp_path):
    lake.append(payments([1, 2]), "paid_on")
    file = next(lake.folder.rglob("*.parquet"))
    (tmp_path / "link.parquet").symlink_to(file)
    for path in (
        file,
        file.parent,
        f"{lake.path}/**/*.parquet",
        lake.folder.parent,
        f"{tmp_path}/*/t",
        tmp_path / "link.parquet",
    ):
        with pytest.raises(DataError, match=r"Delta|Iceberg"):
            open_table(path)


def test_partition_values_of_any_spelling(lake):
    rows = pa.table({"id": range(4), "ward": ["a b", "50%20", "x/y=z", None]})
    lake.append(rows, "ward")
    assert_same(staged_rows(pickle.loads(pickle.dumps(lake.open()))), frame_rows(rows))


def test_a_file_that_is_gone_is_a_failure_and_no_smaller_table(lake):
    lake.append(payments([1, 2]), "paid_on")
    next(lake.folder.rglob("*.parquet")).unlink()
    with pytest.raises(RunError, match="is gone"):
        staged_rows(lake.open())


def test_a_new_delta_column_is_missing_in_older_files(new_store, load):
    lake = new_store("delta")
    lake.append(pa.table({"id": [1]}))
    lake.append(pa.table({"id": [2], "seen": [datetime(1970, 1, 2)]}), schema_mode="merge")
    assert set(load(lake.path, ["seen"])["seen"]) == {None, 1}


def commit(lake, *actions):
    log = lake.folder / "_delta_log"
    (log / f"{len(list(log.glob('*.json'))):020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_delta_deletion_vectors_are_refused_once_there_is_one(new_store):
    from pyroaring import BitMap

    lake = new_store("delta")
    lake.append(payments([1]))
    features = {"readerFeatures": ["deletionVectors"], "writerFeatures": ["deletionVectors"]}
    commit(lake, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    assert len(staged_rows(lake.open())[1]) == 100
    lines = (lake.folder / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    added = next(action["add"] for action in map(json.loads, lines) if "add" in action)
    bitmap, file = struct.pack("<IQI", 1681511377, 1, 0) + BitMap([3]).serialize(), lake.folder / "vector.bin"
    file.write_bytes(b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap)))
    vector = {
        "storageType": "p",
        "pathOrInlineDv": file.as_uri(),
        "offset": 1,
        "sizeInBytes": len(bitmap),
        "cardinality": 1,
    }
    commit(
        lake,
        {"remove": {"path": added["path"], "dataChange": True}},
        {"add": added | {"deletionVector": vector}},
    )
    with pytest.raises(DataError, match="deletion vectors"):
        lake.open()


def test_delta_column_mapping_is_refused(new_store):
    lake = new_store("delta")
    lake.append(payments([1]), configuration={"delta.columnMapping.mode": "name"})
    with pytest.raises(DataError, match="column mapping"):
        lake.open()


def test_iceberg_follows_columns_that_swap_names(new_store, load):
    lake = new_store("iceberg")
    lake.append(pa.table({"a": [1], "b": [2], "on": [date(2026, 3, 1)]}))
    for old, new in [("a", "c"), ("b", "a"), ("on", "paid on")]:
        with lake.own.update_schema() as change:
            change.rename_column(old, new)
    assert load(lake.path, ["a", "c"]).cells == {"a": [2], "c": [1]}
    assert TableByDate(lake.open(date_column="paid on")).on(date(2026, 3, 1)).estimated_rows() == 1


@pytest.mark.parametrize("content", ["POSITION_DELETES", "EQUALITY_DELETES"])
def test_iceberg_delete_files(new_store, content):
    from pyiceberg import manifest

    lake = new_store("iceberg")
    lake.append(payments([1]))
    (task,), path = lake.own.scan().plan_files(), lake.folder / "data" / "deletes.parquet"
    pq.write_table(pa.table({"file_path": [task.file.file_path] * 2, "pos": [0, 7]}), path)
    deletes = manifest.DataFile.from_args(
        content=manifest.DataFileContent[content],
        file_path=path.as_uri(),
        file_format=manifest.FileFormat.PARQUET,
        partition=task.file.partition,
        record_count=2,
        file_size_in_bytes=path.stat().st_size,
    )
    with lake.own.transaction() as transaction, transaction.update_snapshot().fast_append() as change:
        change.append_data_file(deletes)
    if content == "EQUALITY_DELETES":
        with pytest.raises(DataError, match="equality deletes"):
            staged_rows(lake.open())
    else:
        assert set(range(100)) - set(staged_rows(lake.open())[1][:, 0]) == {0, 7}


def test_iceberg_without_its_catalog(new_store, tmp_path):
    lake = new_store("iceberg")
    lake.append(payments([1]))
    current = lake.own.metadata_location
    shutil.copytree(lake.folder, tmp_path / "copy")
    with pytest.raises(DataError, match="copied or moved"):
        open_table(tmp_path / "copy")
    identities = lake.open().addresses()
    shutil.copy(current.removeprefix("file://"), lake.folder / "metadata" / "00001-rival.metadata.json")
    with pytest.raises(DataError, match="rival"):
        lake.open()
    assert open_table(current, ReadOptions()).addresses() == identities
