"""Scratch for tasks that each write a run of rows, of a length that is not known beforehand."""

from collections.abc import Iterable, Sequence

import numpy as np

from dpstats._execution.rows import Window
from dpstats.extension import Rows, Scratch, Stacked

_CHUNK_BYTES = 2**22


class _Joined(Stacked):
    """Scratch has no snapshot, so the rows take one from what they were made of."""

    def __init__(self, parts: Sequence[Rows], token: str | None) -> None:
        super().__init__(*parts)
        self._token = token

    def snapshot(self) -> str | None:
        return self._token


class RowSpool:
    """Room for up to `room[task]` rows from each task, in chunks of that task's own."""

    def __init__(self, scratch: Scratch, room: Sequence[int], width: int) -> None:
        self._step = step = max(min(_CHUNK_BYTES // (8 * width), -(-sum(room) // len(room))), 1)
        self._chunks = np.cumsum([0, *(-(-rows // step) for rows in room)]).tolist()
        self._staged = scratch.create(max(self._chunks[-1], 1) * step, width, np.dtype(np.float64), step)

    def write(self, task: int, blocks: Iterable[np.ndarray]) -> None:
        """Store a task's rows. Those beyond its room are not kept: the caller must count them."""
        chunk, held = self._chunks[task], 0
        buffer = np.empty((self._step, self._staged.width))
        for block in blocks:
            while len(block) and chunk < self._chunks[task + 1]:
                taken = min(len(block), self._step - held)
                buffer[held : held + taken], block, held = block[:taken], block[taken:], held + taken
                if held == self._step:
                    self._staged.write(chunk, buffer)
                    chunk, held = chunk + 1, 0
        if held:
            self._staged.write(chunk, buffer[:held])

    def rows(self, counts: Sequence[int], token: str | None) -> Rows:
        """The runs one after another, given how many rows each task wrote."""
        starts = [chunk * self._step for chunk in self._chunks]
        return _Joined(
            [Window(self._staged, at, at + n) for at, n in zip(starts, counts, strict=False)], token
        )
