"""The least size, ε or shift that gives enough power."""

from collections.abc import Callable


def least_enough(
    enough: Callable[[float], bool], least: float, most: float, close: Callable[[float, float], bool]
) -> float | None:
    """Climb to the first value that is enough, then bisect. Power can dip where `method` switches."""
    low = high = least
    while not enough(high):
        if high == most:
            return None
        low, high = high, min(4 * high, most)
    while not close(low, high):
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def within_a_thousandth(low: float, high: float) -> bool:
    return high <= 1.001 * low
