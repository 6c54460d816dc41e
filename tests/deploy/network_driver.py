"""The driver of check_network.py. Half way through one run, it asks its parent to cut a busy worker off."""

import json
import sys
from dataclasses import replace

import fsspec
import numpy as np
import zarr
from distributed import Client

from dpstats import nonprivate
from dpstats_pipeline import DaskEngine

OPTIONS = {"method": "exact", "permutations": "subgroup", "n_permutations": 99, "seed": 5}


def samples():
    x, y = np.random.default_rng(0).normal(size=(2, 4000, 3))
    return x, y + 0.05


class SmallTiles(DaskEngine):
    def resources(self):
        return replace(super().resources(), tile_rows=800)


class Disturbed(SmallTiles):
    cut = False

    def total(self, work, tasks, advance):
        done = 0

        def watch(count):
            nonlocal done
            done += count
            if work.resumable and not self.cut and done >= len(tasks) // 2:
                self.cut = True
                running, held = self._client.processing(), self._client.has_what()
                load = {worker: len(running[worker]) + len(held[worker]) for worker in running}
                victim = max(load, key=load.get)
                say(worker=victim, load=load[victim], done=done, tasks=len(tasks))
                input()

        return super().total(work, tasks, watch)


def say(**facts):
    print(json.dumps(facts), flush=True)


def main(scheduler, storage):
    files = fsspec.filesystem("s3", **storage)
    files.mkdir("data")
    x, y = (
        zarr.create_array(f"s3://data/{name}.zarr", data=values, chunks=(2000, 3), storage_options=storage)
        for name, values in zip("xy", samples(), strict=True)
    )
    with Client(scheduler, timeout=120) as client:
        client.wait_for_workers(3, timeout=120)
        for kind in (SmallTiles, Disturbed):
            engine = kind(client, scratch="s3://data/scratch", storage_options=storage)
            found = nonprivate.mmd_statistics(x, y, engine=engine, **OPTIONS)
            files.invalidate_cache()
            say(statistics=found.tolist(), workers=list(client.nthreads()), left=files.find("data/scratch"))
            input()


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
