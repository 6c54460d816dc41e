"""What `dpstats doctor` has each worker try. No value of the data comes back."""

import platform
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from dpstats import __version__
from dpstats._execution.engine import Staged
from dpstats.errors import DPStatsError
from dpstats.extension import Rows, Scratch, Sums, Work
from dpstats_pipeline._engines.batches import code_digest

_LIBRARIES = ("numpy", "scipy", "numba", "zarr", "pyarrow", "fsspec")


def software() -> dict[str, str]:
    """Whatever decides a task's result, or how it is pickled."""
    ours = {
        "dpstats": f"{__version__} ({code_digest()})",
        "Python": platform.python_version().rpartition(".")[0],
    }
    return ours | {name: version(name) for name in _LIBRARIES}


@dataclass(frozen=True, repr=False)
class Probe:
    arrays: Sequence[Rows]
    files: Sequence[Any]  # Of tables.
    scratch: Scratch
    message: Staged  # Written by the driver. Each worker copies it to an array of its own.
    token: np.ndarray

    @classmethod
    def of(cls, arrays: Sequence[Rows], files: Sequence[Any], scratch: Scratch) -> "Probe":
        token = np.frombuffer(secrets.token_bytes(16), np.uint8)[None]
        return cls(arrays, files, scratch, _stage(scratch, token), token)

    def __call__(self) -> dict[str, Any]:
        try:
            scratch: dict[str, Any] = {"written": _stage(self.scratch, self.message.read(0, 1))}
        except DPStatsError as error:
            scratch = {"fault": str(error)}
        return {"software": software(), "input": self._input_fault(), "scratch": scratch}

    def read_back(self, written: Staged) -> str | None:
        """On the driver: what is wrong with a worker's copy, if anything."""
        try:
            return None if np.array_equal(written.read(0, 1), self.token) else "it gives back other bytes"
        except DPStatsError as error:
            return str(error)

    def _input_fault(self) -> str | None:
        try:
            for rows in (rows for rows in self.arrays if rows.count):
                rows.read(0, 1)
                rows.read(rows.count - 1, rows.count)
            for file in self.files:
                if file.is_store or not file.size:
                    file.fs.ls(file.path)
                else:  # By name, since s3fs takes a version second.
                    file.fs.cat_file(file.path, start=0, end=1)
        except Exception as error:  # Each storage service has errors of its own.
            return str(error) if isinstance(error, DPStatsError) else f"{type(error).__name__}: {error}"
        return None


def _stage(scratch: Scratch, values: np.ndarray) -> Staged:
    staged = scratch.create(1, values.shape[1], values.dtype, 1)
    staged.write(0, values)
    return staged


@dataclass(frozen=True, repr=False)
class Roll(Work):
    label = "trial"
    tasks: int

    def __len__(self) -> int:
        return self.tasks

    def run(self, index: int) -> Sums:
        return {"ran": np.array(1)}
