"""Keeping secrets out of what other programs have printed, before it is shown."""

import os
import re

# Matches the names of variables and of job keys alike.
SECRET_NAME = re.compile(r"passw|secret|token|credential|webhook|(^|_)(key|pass)(_id)?$", re.IGNORECASE)
URL_PASSWORD = re.compile(r"(://[^\s:/@]*:|[?&;](?:password|token)=)((?<=:)[^\s/]+(?=@)|(?<==)[^\s&;'\"]+)")

_SHORTEST = 6  # Masking a value such as "1" or "true" would garble the text and hide nothing.


def mask(text: str) -> str:
    """Replace passwords in URLs, and the values of environment variables that are named like secrets."""
    hidden = {value for name, value in os.environ.items() if SECRET_NAME.search(name)}
    hidden |= {match[2] for value in os.environ.values() for match in URL_PASSWORD.finditer(value)}
    for value in sorted(hidden, key=len, reverse=True):
        if len(value) >= _SHORTEST:
            text = text.replace(value, "***")
    return URL_PASSWORD.sub(r"\1***", text)
