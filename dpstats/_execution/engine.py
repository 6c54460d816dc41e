"""What the statistics ask of an engine: stage these rows, add up these tasks."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from dpstats._execution.owned_folders import has_locks
from dpstats._execution.progress import Advance, progress_bar
from dpstats._execution.rows import BLOCK_BYTES, Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats.errors import OptionError


@dataclass(frozen=True)
class Resources:
    """What an engine offers its tasks. Tiles and blocks are sized to it."""

    slots: int  # Tasks that can run at once.
    memory: int  # Bytes that each of them may use.
    tile_rows: int = 4096  # No side of a tile is longer; the error bounds grow with it.
    reserved: int = 0  # Of `memory`, what a worker's process takes for itself.

    @property
    def block_bytes(self) -> int:
        """The size of one block of rows. A task holds a few of them, and copies while it works."""
        return min(self.memory // 16, 3 * 2**25)


class Identity(NamedTuple):
    """Hexadecimal digests that are equal for two jobs only if their options, and their data, are."""

    job: str
    data: str


class Role(NamedTuple):
    """How a test uses one of its inputs."""

    name: str
    unit: str | None
    paired: bool  # Its rows belong with the other input's, in order.
    reads: tuple[
        str, ...
    ] = ()  # The only columns, and views of them, that it needs. With none, it needs all.


def checkpoint_folder(location: str | os.PathLike[str] | None) -> Path | None:
    if location is None:
        return None
    if not isinstance(location, str | os.PathLike) or "://" in os.fspath(location) or not os.fspath(location):
        raise OptionError("checkpoint must be a folder on a disk, and not a URL, since it has to be locked.")
    if not has_locks():
        raise OptionError("checkpoint needs the file locks of Linux or macOS. Leave it out.")
    folder = Path(location).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise OptionError(f"checkpoint must be a folder, and {folder} is a file.")
    return folder


class Staged(Rows):
    """Rows in scratch storage, written once in chunks of `chunk_rows`, each by one task."""

    chunk_rows: int

    @abstractmethod
    def write(self, chunk: int, values: np.ndarray) -> None:
        """Store a chunk. Fewer rows than `chunk_rows` leave the rest of it undefined."""


class Scratch(Protocol):
    """Storage that the driver and all workers share while a test runs."""

    def create(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
        """Room for `count` rows, readable by their owner only."""


class Engine(ABC):
    """Runs tasks somewhere. It knows no statistics."""

    progress: bool = False
    in_process = False  # Whether tasks can read the driver's own memory.
    _checkpoint: Path | None = None
    task_seconds = 0.0  # What scheduling adds to each task, and to each set of tasks.
    work_seconds = 0.0

    @abstractmethod
    def resources(self) -> Resources: ...

    @abstractmethod
    def open_scratch(self) -> AbstractContextManager[Scratch]:
        """Storage that every task can reach, removed on leaving."""

    @abstractmethod
    def total(self, work: Work, tasks: range, advance: Advance) -> Sums:
        """The sum of `work.run(index)` over `tasks`; `advance(k)` reports that k more have finished.

        A task's exception is raised here, and no task is still running once this returns or raises.
        """

    def scratch_room(self) -> int | None:
        """Free bytes of scratch, where the storage says."""
        return None

    def on_every_worker(self, probe: Callable[[], Any]) -> dict[str, Any]:
        """What `probe()` gives on each worker, by name; or, as text, why it could not run there."""
        return {"this process": probe()}

    def adopt(self, data: Any, workspace: "Workspace", role: Role) -> Any:
        """Turn the engine's own distributed collections into a `Sample`, and pass anything else on."""
        return data

    @contextmanager
    def workspace(self) -> Iterator["Workspace"]:
        with self.open_scratch() as scratch:
            if self._checkpoint is None:
                yield Workspace(self, scratch)
                return
            from dpstats._execution.checkpoint import resumable_workspace

            with resumable_workspace(self, scratch, self._checkpoint) as workspace:
                yield workspace


class Workspace:
    """One job's use of an engine, from its first staged row to its last sum."""

    def __init__(self, engine: Engine, scratch: Scratch) -> None:
        self.engine = engine
        self.scratch = scratch

    @cached_property
    def resources(self) -> Resources:
        """Asked for only once the input has passed its checks, since it may start a cluster."""
        return self.engine.resources()

    def bind(self, identity: Callable[[], Identity]) -> None:
        """Say which data and options this job has, before anything is staged. Checkpoints need it."""

    def remember(self, name: str, draw: Callable[[], np.ndarray]) -> np.ndarray:
        """A random value that a resumed job must not draw again."""
        return draw()

    def total(self, work: Work) -> Sums:
        """Run every task of `work`, and add up the results."""
        with progress_bar(work.label, len(work), self.engine.progress) as advance:
            return self.engine.total(work, range(len(work)), advance)

    @contextmanager
    def nested(self) -> Iterator["Workspace"]:
        """For a step that is repeated: its scratch goes when the block ends, and it keeps no checkpoint."""
        with self.engine.open_scratch() as scratch:
            inner = Workspace(self.engine, scratch)
            inner.resources = self.resources
            yield inner

    def share(self, rows: Rows) -> Rows:
        """The same rows where tasks can read them, copied block by block if they are the driver's own."""
        if rows.portable or self.engine.in_process:
            return rows
        step = min(rows.rows_within(BLOCK_BYTES), max(rows.count, 1))
        staged = self.scratch.create(rows.count, rows.width, rows.dtype, step)
        staged.grain = rows.grain  # So that tiles fall alike on every engine.
        for chunk, (start, stop) in enumerate(spans(rows.count, step)):
            staged.write(chunk, rows.read(start, stop))
        return staged
