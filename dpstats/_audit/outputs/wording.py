"""The parts of an output, in words."""

from collections.abc import Sequence

from dpstats._audit.outputs.runs import Key, Path

_MOST_LISTED = 5


def place(path: Path) -> str:
    if not path:
        return "the output"
    return f"column {path[0]!r}" + "".join(f"[{step!r}]" for step in path[1:])


def title(key: Key) -> str:
    if key.aspect == "member":
        return f"whether {place(key.path[:-1])} contains {key.path[-1]}"
    prefix = {"length": "the length of ", "remainder": "the remainder modulo 2^52 of "}.get(key.aspect, "")
    return prefix + place(key.path)


def number(value: float) -> str:
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e20 else f"{value:.9g}"


def listing(items: Sequence[str], joiner: str, most: int = _MOST_LISTED) -> str:
    """As in "a, b or c"."""
    shown = [item if len(item) <= 120 else f"{item[:119]}…" for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return f"{', '.join(shown[:-1])} {joiner} {shown[-1]}" if len(shown) > 1 else "".join(shown)
