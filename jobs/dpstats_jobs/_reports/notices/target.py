"""What a place that takes notices must do."""

from typing import Protocol

from dpstats_jobs._ledger.outbox import Notice


class Target(Protocol):
    label: str  # For messages. It does not give the address away.
    keeps_alerts: bool  # An alert stays open there until it is resolved.

    def receipt(self, notice: Notice) -> str:
        """What the ledger records once this target has the notice."""

    def deliver(self, notice: Notice, retries: int) -> str | None:
        """None once delivered, and otherwise why not, in words that do not give the address away."""
