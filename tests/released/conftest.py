import shutil
from pathlib import Path

import numpy as np
import pytest


class Site:
    """A folder with the job file of v0_1_0/ and its reference table."""

    def __init__(self, folder):
        self.folder, self.job = folder, folder / "job.toml"
        shutil.copy(Path(__file__).with_name("v0_1_0") / "job.toml", self.job)
        self.table("reference.csv", seed=0, age=35)

    def table(self, name, seed, age=65):
        random, path = np.random.RandomState(seed), self.folder / name
        rows = [
            f"p{seed}-{row},{random.normal(age, 8):.1f},{random.gamma(2, 2):.1f},{ward}"
            for row, ward in enumerate(random.choice(["north", "south"], 200))
        ]
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(["patient,age,stay,ward", *rows, ""]))
        return path

    def arrive(self, day):
        for dataset in ("visits", "stays", "labs"):
            self.table(f"{dataset}/{day}.csv", seed=int(day[-2:]))


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name in ("RELEASED_WEBHOOK", "DPSTATS_SUBMISSIONS"):
        monkeypatch.delenv(name, raising=False)
    return Site(tmp_path.resolve())
