"""What a job took from a dataset's cells when it first read them. No later record has a say in it."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dpstats._data.names import fold
from dpstats.extension import Kind

_KEYS = "keys"


class Pin(NamedTuple):
    kind: Kind
    length: int
    decimal: str  # Empty, like the next, if the cells did not show it.
    date_order: str


@dataclass(repr=False)
class Pins:
    """Whatever is pinned first stays."""

    stored: dict[str, Any] = field(default_factory=dict)  # Values that JSON can hold.

    def of(self, column: str) -> Pin | None:
        found = self.stored and self.stored.get(_digest(column))
        return Pin(*found) if found else None

    def add(self, column: str, pin: Pin) -> None:
        self.stored.setdefault(_digest(column), pin)

    def keys(self, found: list[str]) -> list[str]:
        """The columns of JSON records, whose first file has those `found`."""
        return list(self.stored.setdefault(_KEYS, found) if found else self.stored.get(_KEYS, ()))


def _digest(column: str) -> str:
    """If a file has lost its header, a column's name is a cell."""
    return hashlib.sha256(fold(column).encode(errors="backslashreplace")).hexdigest()[:32]
