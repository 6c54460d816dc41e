"""Tables on S3, served by moto on loopback."""

import pickle
import threading
from collections import Counter

import fsspec
import pandas as pd
import pytest

import dpstats_jobs
from dpstats.errors import DataError
from dpstats_pipeline._sources import fetched
from dpstats_pipeline._sources.text import lines as text
from dpstats_pipeline.extension import PathNotFoundError, ReadOptions, is_table, open_table, stage_table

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


class Requests:
    """Counts the requests for files, and answers none until `together` of its kind are waiting."""

    def __init__(self, monkeypatch, together=1):
        from moto.server import DomainDispatcherApplication

        self.counts, serve = Counter(), DomainDispatcherApplication.__call__
        gates = {method: threading.Barrier(together, timeout=30) for method in ("GET", "HEAD")}
        lock = threading.Lock()

        def gated(application, request, respond):
            if request["PATH_INFO"].endswith(".csv") and (method := request["REQUEST_METHOD"]) in gates:
                with lock:
                    self.counts[method] += 1
                gates[method].wait()
            return serve(application, request, respond)

        monkeypatch.setattr(DomainDispatcherApplication, "__call__", gated)


@pytest.fixture
def days(settings):
    """Twelve daily files, which is more than botocore would fetch at once."""
    bucket = fsspec.filesystem("s3", **settings)
    bucket.mkdirs("days", exist_ok=True)
    for day in range(1, 13):
        bucket.pipe(f"days/visits/2026-01-{day:02}.csv", f"n,x\n{day},0\n{day},1\n".encode())
    return bucket


def test_the_files_of_a_folder_are_fetched_together_and_once(settings, days, load, monkeypatch):
    requests = Requests(monkeypatch, together=12)
    assert load("s3://days/visits", storage_options=settings)["n"] == sorted([*range(1, 13)] * 2)
    assert requests.counts == {"GET": 12}


def test_the_dates_of_a_window_are_fetched_together_and_once(settings, days, tmp_path, monkeypatch):
    listed = ", ".join(f'{key} = "{value}"' for key, value in settings.items())
    (tmp_path / "job.toml").write_text(f"""
        name = "window"
        engine = {{ kind = "threads" }}
        [datasets.visits]
        path = "s3://days/visits/{{date}}.csv"
        storage_options = {{ {listed} }}
        kinds = {{ n = "numeric", x = "numeric" }}
        budget = {{ epsilon = 2 }}
        [[checks]]
        name = "drift"
        test = "drift"
        x = {{ dataset = "visits", days = [-11, -1], min_days = 5 }}
        y = "visits"
        epsilon = 1
    """)
    requests = Requests(monkeypatch, together=12)
    assert dpstats_jobs.run(tmp_path / "job.toml", "2026-01-12").status == "finished"
    assert requests.counts == {"GET": 12, "HEAD": 24}  # Versions before and after.


def test_fetched_bytes_stay_on_the_driver_and_hide_no_change(settings, days, workspace):
    table = open_table("s3://days/visits", ReadOptions(storage_options=settings))
    assert table.files[3].kept() == b"n,x\n4,0\n4,1\n"
    assert b"4,0" not in pickle.dumps(table.sources)
    days.pipe("days/visits/2026-01-04.csv", b"n,x\n9,0\n9,1\n")
    with pytest.raises(DataError, match="changed while it was being read"):
        stage_table(table, workspace)


def test_files_beyond_the_room_are_read_all_the_same(settings, days, workspace, monkeypatch):
    monkeypatch.setattr(fetched, "_kept", type(fetched._kept)())
    monkeypatch.setattr(fetched, "ROOM", 30)
    table = open_table("s3://days/visits/2026-01-0[1-4].csv", ReadOptions(storage_options=settings))
    assert sum(file.kept() is not None for file in table.files) == 2
    assert stage_table(table, workspace).rows.read(0, 8)[:, 0].tolist() == [1, 1, 2, 2, 3, 3, 4, 4]
