"""A workspace that a new driver can resume.

Staging is simply done again: with the same secret it gives the same rows. Sums are saved after each round of
tasks, under a binding that covers the code, the data, the options, the tiling and everything drawn so far.
Sums under any other binding are never read.
"""

import hashlib
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple
from pathlib import Path

import numpy as np

from dpstats._execution.checkpoint_files import CheckpointFolder
from dpstats._execution.engine import Engine, Identity, Resources, Scratch, Workspace
from dpstats._execution.progress import progress_bar
from dpstats._execution.version import source_digest
from dpstats._execution.work import Sums, Work, add_up
from dpstats.errors import AssumptionWarning, DataError, RunError

_ROUND_SECONDS = 10.0  # About the most work that a killed driver loses.
_WORK_PER_SAVE = 20  # Rounds grow longer where saving is slow.


@contextmanager
def resumable_workspace(engine: Engine, scratch: Scratch, parent: Path) -> Iterator[Workspace]:
    workspace = _Resumable(engine, scratch, parent)
    finished = False
    try:
        yield workspace
        finished = True
    finally:
        workspace.close(finished)


class _Resumable(Workspace):
    """Until it is bound, it is an ordinary workspace."""

    def __init__(self, engine: Engine, scratch: Scratch, parent: Path) -> None:
        super().__init__(engine, scratch)
        self._parent = parent
        self._folder: CheckpointFolder | None = None
        self._works, self._worth_keeping = 0, False

    def bind(self, identity: Callable[[], Identity]) -> None:
        self._identify, self._identity = identity, identity()
        job, data = (part[:20] for part in self._identity)
        try:
            self._folder = CheckpointFolder(self._parent / f"{job}-{data}")
        except BlockingIOError:
            raise RunError(
                f"Another driver is running this very test, with its checkpoint in {self._parent}. "
                "Wait for it, or stop it."
            ) from None
        self._worth_keeping = any(self._folder.path.glob("sums-*"))
        for other in self._parent.glob(f"{job}-{'[0-9a-f]' * len(data)}"):
            if other != self._folder.path:
                _discard(other)
        # NumPy does not promise the same random streams from one version to the next.
        self._binding = repr((source_digest(), np.__version__, self._identity))
        self.resources = self._tiling(self._folder)

    def _tiling(self, folder: CheckpointFolder) -> Resources:
        """The first driver's resources, unless its tiles would not fit now."""
        current, stored = self.resources, folder.read("resources", self._binding)
        if stored is not None and Resources(*stored[1]["value"].tolist()).block_bytes > current.block_bytes:
            (folder.path / "resources").unlink()
        return Resources(*self.remember("resources", lambda: np.array(astuple(current))).tolist())

    def remember(self, name: str, draw: Callable[[], np.ndarray]) -> np.ndarray:
        if self._folder is None:
            return draw()
        if (stored := self._folder.read(name, self._binding)) is not None:
            value = stored[1]["value"]
        else:
            value = draw()
            self._folder.write(name, self._binding, 0, {"value": value})
        self._binding = hashlib.sha256(f"{self._binding}/{name}/".encode() + value.tobytes()).hexdigest()
        return value

    def total(self, work: Work) -> Sums:
        if self._folder is None or not work.resumable:
            return super().total(work)
        self._works += 1
        name, binding = f"sums-{self._works}", f"{self._binding}/{type(work).__name__}/{len(work)}"
        stored = self._folder.read(name, binding)
        if stored is None and (self._folder.path / name).exists():
            _warn(
                "The checkpoint is damaged, or was written by another version of dpstats or for workers "
                "with more memory. Its work is done again."
            )
        done, sums = stored or (0, {})
        waves = 1
        with progress_bar(work.label, len(work), self.engine.progress) as advance:
            advance(done)
            while done < len(work):
                slots = self.engine.resources().slots  # A cluster may have grown.
                tasks, began = range(done, min(done + waves * slots, len(work))), time.monotonic()
                sums, done = add_up([sums, self.engine.total(work, tasks, advance)]), tasks.stop
                ended = time.monotonic()
                self._refuse_changes()
                self._folder.write(name, binding, done, sums)
                self._worth_keeping = True
                wanted = max(_ROUND_SECONDS, _WORK_PER_SAVE * (time.monotonic() - ended))
                waves = max(1, round(waves * min(4, wanted / max(ended - began, 1e-6))))
        return sums

    def _refuse_changes(self) -> None:
        """Tiles of changed data must not be saved: the data might be put back, and the job resumed."""
        if self._identify() != self._identity:
            self._worth_keeping = False
            raise DataError(
                "The input changed during the test, so nothing was released. Run again once it is written."
            )

    def close(self, finished: bool) -> None:
        if self._folder is not None:
            try:
                if finished or not self._worth_keeping:
                    self._folder.remove()
            finally:
                self._folder.release()


def _discard(path: Path) -> None:
    """Remove what the same test left of other data, unless it is still running."""
    with suppress(OSError, RunError):
        folder = CheckpointFolder(path)
        try:
            folder.remove()
        finally:
            folder.release()
        _warn("The input has changed since the checkpoint was written, so the test starts afresh.")


def _warn(message: str) -> None:
    warnings.warn(message, AssumptionWarning, stacklevel=3)
