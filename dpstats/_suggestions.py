"""The "did you mean" part of error messages."""

import difflib
from collections.abc import Iterable


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that points from a mistyped name to the nearest known one, or lists the known ones."""
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {', '.join(map(repr, names[:12]))}{', …' if len(names) > 12 else '.'}"
