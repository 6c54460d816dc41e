"""Delta and Iceberg: what is read right, and what is refused by name."""

import gzip
import json
import pickle
import shutil
import struct
import threading
import zlib
from datetime import date, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from dpstats.errors import DataError, RunError
from dpstats_pipeline.extension import ReadOptions, TableByDate, open_table
from tests.pipeline.sources.generated import assert_same, frame_rows, staged_rows
from tests.pipeline.sources.stores import payments
from tests.pipeline.sources.test_jobs import point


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


def test_delta_deletion_vectors_take_their_rows_away(new_store):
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
    assert set(range(100)) - set(staged_rows(lake.open())[1][:, 0]) == {3}
    assert_same(staged_rows(lake.open()), frame_rows(pa.table(DeltaTable(lake.path).scan())))


def test_delta_follows_columns_that_swap_names(new_store, load):
    lake = new_store("mapped")
    lake.append(pa.table({"a": [1], "b": [2]}))
    lines = (lake.folder / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    metadata = next(action["metaData"] for action in map(json.loads, lines) if "metaData" in action)
    schema = json.loads(metadata["schemaString"])
    schema["fields"][0]["name"], schema["fields"][1]["name"] = "c", "a"
    commit(lake, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    assert load(lake.path).cells == pa.table(DeltaTable(lake.path).scan()).to_pydict() == {"a": [2], "c": [1]}


def test_a_year_past_9999_is_no_error(new_store):
    lake = new_store("delta")
    lake.append(pa.table({"on": pa.array([20513, 3_000_000], pa.date32())}))
    assert TableByDate(lake.open(date_column="on")).on(date(2026, 3, 1)).estimated_rows() == 1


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


def test_a_table_that_was_dropped_and_made_again_is_read_only_through_its_catalog(new_store):
    lake = new_store("catalog")
    for _ in range(4):
        lake.append(payments([1]))
    for file in lake.folder.glob("metadata/0000[0-3]*.json"):
        file.unlink()
    lake.own.catalog.drop_table("tests.t")
    lake.own.catalog.create_table("tests.t", payments([1]).schema, lake.folder.as_uri()).append(
        payments([2], 7)
    )
    with pytest.raises(DataError, match="rival"):
        open_table(lake.folder)
    assert len(staged_rows(lake.open())[1]) == 7 and str(lake.folder.resolve()) in lake.open().addresses()


@pytest.mark.parametrize("ending", ["gz.metadata.json", "metadata.json.gz"])
def test_compressed_metadata(new_store, ending):
    lake = new_store("iceberg")
    lake.append(payments([1]))
    (file,) = lake.folder.glob("metadata/00001*.json")
    file.with_name(f"00002-a.{ending}").write_bytes(gzip.compress(file.read_bytes()))
    assert len(staged_rows(lake.open())[1]) == 100


@pytest.fixture
def rest(new_store, monkeypatch):
    """A REST catalog on loopback with one table. For anything else, such as a file, it is busy."""
    lake = new_store("iceberg")
    lake.append(payments([1, 2]), "paid_on")
    lake.metadata = json.loads(lake.own.metadata.model_dump_json())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = 503, {}
            if self.path.startswith("/v1/") and self.headers["Authorization"] != "Bearer hunter2":
                status = 403
            elif self.path.startswith("/v1/config"):
                status, body = 200, {"defaults": {}, "overrides": {}}
            elif self.path.startswith("/v1/namespaces/tests/tables/t"):
                status, body = (
                    200,
                    {"metadata-location": lake.own.metadata_location, "metadata": lake.metadata},
                )
            self.send_response(status)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(json.dumps(body).encode())

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        lake.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield lake
        server.shutdown()


def test_a_job_reads_through_a_rest_catalog(rest, project, monkeypatch):
    dataset = point(project, rest, table="tests.t")
    del dataset["path"]
    dataset["catalog"] = {"uri": rest.url, "token": "${TOKEN}"}
    monkeypatch.setenv("TOKEN", "hunter3")
    denied = project.run(2)
    assert denied.returncode == 2 and "tests.t" in denied.stderr and "hunter" not in denied.stderr
    monkeypatch.setenv("TOKEN", "hunter2")
    assert project.run(2).returncode == 0 and project.spent == 1
    assert not any(b"hunter" in file.read_bytes() for file in project.folder.rglob("*") if file.is_file())
    del dataset["catalog"], dataset["table"]
    dataset["path"], project.settings["name"] = rest.path, "by folder"
    assert "another budget" in project.run(2).stderr


def test_a_throttled_store_is_status_1(rest, cli):
    rest.metadata["snapshots"][-1]["manifest-list"] = "s3://bucket/list.avro"
    settings = json.dumps({"endpoint_url": rest.url, "key": "k", "secret": "s"})
    url = f"iceberg://?uri={rest.url}&token=hunter2"
    done = cli("inspect", url, "--table", "tests.t", "--storage-options", settings)
    assert done.returncode == 1 and "storage" in done.stderr and "hunter2" not in done.stderr


def test_a_catalog_with_an_endpoint_of_its_own_needs_no_region(rest, monkeypatch):
    monkeypatch.setattr(
        "pyiceberg.io.pyarrow._cached_resolve_s3_region", lambda bucket: pytest.fail("It would ask AWS.")
    )
    storage = f"s3.endpoint={rest.url}&s3.access-key-id=k&s3.secret-access-key=s"
    table = open_table(f"iceberg://?uri={rest.url}&token=hunter2&{storage}", ReadOptions(table="tests.t"))
    assert table.first._io.fs_by_scheme("s3", "bucket").region
