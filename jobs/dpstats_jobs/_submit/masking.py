"""Keeping secrets out of what is submitted, and of what other programs have printed."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

# Matches the names of variables and of job keys alike.
_SECRET_NAME = re.compile(r"passw|secret|token|credential|webhook|(^|_)(key|pass)(_id)?$", re.IGNORECASE)
URL_PASSWORD = re.compile(r"(://[^\s:/@]*:|[?&;](?:password|token)=)((?<=:)[^\s/]+(?=@)|(?<==)[^\s&;'\"]+)")

_SHORTEST = 6  # Masking a value such as "1" or "true" would garble the text and hide nothing.


def mask(text: str) -> str:
    """Replace passwords in URLs, and the values of environment variables that are named like secrets."""
    hidden = {value for name, value in os.environ.items() if _SECRET_NAME.search(name)}
    hidden |= {match[2] for value in os.environ.values() for match in URL_PASSWORD.finditer(value)}
    for value in sorted(hidden, key=len, reverse=True):
        if len(value) >= _SHORTEST:
            text = text.replace(value, "***")
    return URL_PASSWORD.sub(r"\1***", text)


def secret_values(table: Mapping[str, Any]) -> Iterator[str]:
    """The text under keys that are named like secrets, at any depth."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from secret_values(value)
        elif isinstance(value, str) and _SECRET_NAME.search(key) and key != "tls_key":  # That one is a path.
            yield value
