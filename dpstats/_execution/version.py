"""Which code this is. Sums from different code must never be added, whatever its version number says."""

import functools
import hashlib
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable


@functools.cache
def source_digest(package: str = "dpstats") -> str:
    content = hashlib.sha256()
    for source in _sources(resources.files(package)):
        content.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return content.hexdigest()[:12]


def _sources(folder: Traversable) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry)
        elif entry.name.endswith(".py") and not entry.name.startswith("."):
            yield entry
