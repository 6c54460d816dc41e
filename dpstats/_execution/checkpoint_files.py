"""One job's checkpoint on disk: a locked, owner-only folder of records that are whole or absent.

A record is a SHA-256 digest of the rest, one line of JSON, and the bytes of its arrays.
"""

import hashlib
import json
import math
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dpstats._execution.owned_folders import lock
from dpstats._execution.work import Sums
from dpstats.errors import RunError

FORMAT_VERSION = 1


class CheckpointFolder:
    """Raises `BlockingIOError` if another driver holds it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        while True:
            with self._writing():
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
                path.mkdir(0o700, exist_ok=True)
                found = path.lstat()
                # Whoever can write here can choose the secret.
                if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o007:
                    raise RunError(f"The checkpoint {path} is not a folder that only you can use. Remove it.")
                self._lock = os.open(path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
            try:
                lock(self._lock)
            except OSError:
                self.release()
                raise
            if os.fstat(self._lock).st_nlink:
                return
            self.release()  # Its last holder has just removed it.

    def release(self) -> None:
        os.close(self._lock)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.path)

    def write(self, name: str, binding: str, done: int, sums: Sums) -> None:
        arrays = [np.asarray(values, order="C") for values in sums.values()]
        layout = [(key, a.dtype.str, a.shape) for key, a in zip(sums, arrays, strict=True)]
        header = {"version": FORMAT_VERSION, "binding": binding, "done": done, "arrays": layout}
        line = json.dumps(header, default=int).encode() + b"\n"
        pieces = [memoryview(line), *(a.reshape(-1).data for a in arrays)]
        digest, draft = hashlib.sha256(), self.path / "draft"
        for piece in pieces:
            digest.update(piece)
        with self._writing():
            with open(draft, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.writelines([digest.digest(), *pieces])
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self.path / name)

    def read(self, name: str, binding: str) -> tuple[int, Sums] | None:
        """None unless the record is there, undamaged, of this format, and written under this binding."""
        try:
            with open(self.path / name, "rb") as file:
                expected, line, content = file.read(32), file.readline(), file.read()
        except FileNotFoundError:
            return None
        digest = hashlib.sha256(line)
        digest.update(content)
        if digest.digest() != expected:
            return None
        header = json.loads(line)
        if header["version"] != FORMAT_VERSION or header["binding"] != binding:
            return None
        sums, offset = {}, 0
        for key, dtype, shape in header["arrays"]:
            values = np.frombuffer(content, dtype, math.prod(shape), offset)
            sums[_hashable(key)], offset = values.reshape(shape).copy(), offset + values.nbytes
        return header["done"], sums

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write the checkpoint in {self.path.parent}: {error.strerror}. "
                "Free some space, or choose another folder with checkpoint (--checkpoint)."
            ) from None


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
