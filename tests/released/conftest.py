import shutil
from pathlib import Path

import numpy as np
import pytest


class Site:
    """A folder with the job file of a release and its reference table."""

    def __init__(self, folder, release="v0_1_0"):
        self.folder, self.job = folder, folder / "job.toml"
        self.release = Path(__file__).with_name(release)
        shutil.copy(self.release / "job.toml", self.job)
        self.table("reference.csv", seed=0, age=35)

    def table(self, name, seed, age=65, size=200, wards=("north", "south"), stay=2):
        random, path = np.random.RandomState(seed), self.folder / name
        rows = [
            f"p{seed}-{row},{random.normal(age, 8):.1f},{random.gamma(2, stay):.1f},{ward}"
            for row, ward in enumerate(random.choice(wards, size))
        ]
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(["patient,age,stay,ward", *rows, ""]))
        return path

    def arrive(self, day):
        for dataset in ("visits", "stays", "labs"):
            self.table(f"{dataset}/{day}.csv", seed=int(day[-2:]))

    def visits(self, day, **changes):
        """A date of March 2026, with the faults that the job of v0_2_0/ met."""
        faults = {"stay": 20} if day == 3 else {}
        faults |= {"wards": ["east"]} if day >= 4 else {}
        faults |= {"age": 30} if day >= 5 else {}
        self.table(f"visits/2026-03-{day:02}.csv", seed=day, size=600, **faults | changes)


@pytest.fixture
def release():
    return "v0_1_0"


@pytest.fixture
def site(tmp_path, monkeypatch, release):
    for name in ("RELEASED_WEBHOOK", "DPSTATS_SUBMISSIONS"):
        monkeypatch.delenv(name, raising=False)
    return Site(tmp_path.resolve(), release)
