"""Clusters whose workers come and go. Their workers are threads of this process, which start quickly."""

import threading
from dataclasses import dataclass

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

from dpstats import OptionError, RunError
from dpstats_pipeline import DaskEngine
from dpstats_pipeline._engines import dask_sums
from tests.pipeline.probes import Count, total, until

RUNS, NAMES = [], set()
RELEASED = threading.Event()


@dataclass(frozen=True, repr=False)
class Gated(Count):
    """Counts each task and each worker's tasks. Those from `gate` on wait for a second worker."""

    gate: int = 10**9

    def run(self, index):
        NAMES.add(get_worker().name)
        if len(NAMES) > 1:
            RELEASED.set()
        if index >= self.gate:
            assert RELEASED.wait(120)
        RUNS.append(index)
        super().run(index)
        return {"each": np.eye(1, self.tasks, index, int)[0], get_worker().name: np.array(1)}


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_sums, "_ROUND_SECONDS", 0.01)
    RUNS.clear()
    NAMES.clear()
    RELEASED.clear()
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, local_directory=tmp_path, **local
    ) as cluster:
        yield cluster
        RELEASED.set()


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        yield client


def test_finished_sums_outlive_every_worker(cluster, client, scratch, monkeypatch):
    cluster.scale(1)
    arrived, fetch = [], dask_sums._fetched

    async def noted(parts):
        sums = await fetch(parts)
        arrived.extend(np.flatnonzero(sums["each"]))
        return sums

    def replace_the_worker():
        try:
            until(lambda: len(arrived) >= 8)
            safe.extend(arrived)
            (first,) = cluster.scheduler.workers
            cluster.sync(cluster.scheduler.remove_worker, first, stimulus_id="lost", close=False)
            RUNS.clear()
        finally:
            RELEASED.set()
            cluster.scale(2)

    monkeypatch.setattr(dask_sums, "_fetched", noted)
    monkeypatch.setattr(dask_sums, "_FAN_IN", 100)  # An addition would wait behind the gate.
    monkeypatch.setattr(dask_sums, "_IN_FLIGHT_PER_SLOT", 1)
    safe, replacing = [], threading.Thread(target=replace_the_worker)
    replacing.start()
    engine = DaskEngine(client, scratch=scratch)
    monkeypatch.setattr(dask_sums, "_BACKLOG_SECONDS", 0)
    sums = total(engine, Gated(20, gate=8))
    replacing.join()
    assert sums["each"].tolist() == [1] * 20
    assert sorted(safe) == list(range(8))
    assert min(RUNS) == 8


def test_an_adaptive_cluster_starts_from_nothing_and_grows(cluster, client, scratch, monkeypatch):
    in_flight, keep = [], dask_sums.StreamedSum._keep
    monkeypatch.setattr(
        dask_sums.StreamedSum,
        "_keep",
        lambda one, done: in_flight.append(len(one._running)) or keep(one, done),
    )
    cluster.adapt(minimum=0, maximum=3, interval="50ms", target_duration="0.5s", wait_count=10**6)
    engine = DaskEngine(client, scratch=scratch)
    assert engine.resources().slots >= 1
    sums = total(engine, Gated(64, seconds=0.02, gate=60))
    assert sums.pop("each").tolist() == [1] * 64
    assert len(sums) > 1
    assert max(in_flight) > 3 * 3 + 3  # Three batches a slot, and their additions, would ask for no more.


def test_the_wait_for_a_worker_is_a_setting_and_leaves_no_task(cluster, client, scratch):
    with pytest.raises(RunError, match="no worker for 1 s"):
        total(DaskEngine(client, scratch=scratch, worker_wait=1), Count(2))
    until(lambda: not cluster.scheduler.tasks)
    with pytest.raises(OptionError, match="worker_wait"):
        DaskEngine(client, worker_wait=0)
