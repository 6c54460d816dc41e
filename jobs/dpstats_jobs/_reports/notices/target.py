"""One notice, and what a place that takes notices must do."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol


@dataclass(frozen=True)
class Notice:
    """Public and released values only."""

    id: str  # The same whenever it is sent again.
    event: str
    job: str
    date: date
    text: str  # One line without control characters, not yet escaped for any markup.
    report_url: str
    details: dict[str, Any]


class Target(Protocol):
    label: str  # For messages. It does not give the address away.

    def receipt(self, notice: Notice) -> str:
        """What the ledger records once this target has the notice."""

    def deliver(self, notice: Notice, retries: int) -> str | None:
        """None once delivered, and otherwise why not, in words that do not give the address away."""
