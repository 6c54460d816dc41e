"""Tables on S3, served by moto on loopback."""

import fsspec
import pandas as pd
import pytest

from dpstats_pipeline._sources import text
from dpstats_pipeline.extension import PathNotFoundError, ReadOptions, is_table, open_table

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def settings(monkeypatch):
    pytest.importorskip("s3fs")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield {"key": "x", "secret": "x", "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}"}
    server.stop()


def test_files_and_stores_in_a_bucket(settings, tmp_path, load, monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 100)
    frame = pd.DataFrame({"a": range(1, 41), "b": [0.5, 1.5] * 20})
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_xarray().to_zarr(tmp_path / "t.zarr")
    bucket = fsspec.filesystem("s3", **settings)
    bucket.mkdir("tables")
    bucket.put(f"{tmp_path}/", "tables/day/", recursive=True)
    assert load("s3://tables/day", storage_options=settings).cells == pd.concat([frame] * 3).to_dict("list")
    assert not is_table("s3://tables/day/t.zarr/a", settings)
    table = open_table("s3://tables/day/*.csv", ReadOptions(storage_options=settings))
    before = table.snapshot()
    bucket.pipe("tables/day/t.csv", (tmp_path / "t.csv").read_bytes().replace(b"0.5", b"0.7"))
    assert table.snapshot() != before
    with pytest.raises(PathNotFoundError):
        open_table("s3://tables/later", ReadOptions(storage_options=settings))
