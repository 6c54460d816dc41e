"""Readers quote odd cells for the operator. A job's messages end up in logs, so those are taken out."""

from dpstats.errors import Redactable


def redacted(message: Exception | str) -> str:
    """The text of an error or a warning, without any cell, and without any name that may be a cell."""
    return message.redacted if isinstance(message, Redactable) else str(message)
