"""Small parsers for the values of options. Each takes the option's name, to put it in its error."""

import datetime
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from dpstats._suggestions import suggest
from dpstats.errors import AssumptionWarning, OptionError

Parser = Callable[[str, Any], Any]
MOST_SEGMENTS = 1000
MOST_GROUPS = 200


def exact(wanted: str, accept: Callable[[Fraction], bool]) -> Parser:
    """A number as the rational that its decimal text spells: ten times 0.1 is 1."""

    def parse(name: str, value: Any) -> Fraction:
        if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
            with suppress(OverflowError):  # An integer beyond the range of floats.
                if abs(float(value)) < 1e300 and accept(number := Fraction(str(value))):
                    return number
        raise OptionError(f"{name} must be {wanted}, not {_shown(value)}.")

    return parse


def whole(least: int, most: float = math.inf, even: bool = False) -> Parser:
    """A parser of whole numbers from `least` to `most`."""

    def parse(name: str, value: Any) -> int:
        is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        is_whole |= isinstance(value, float) and value.is_integer()  # As in 1e4.
        if is_whole and least <= int(value) <= most and not (even and int(value) % 2):
            return int(value)
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise OptionError(
            f"{name} must be {'an even' if even else 'a'} whole number {limits}, not {_shown(value)}."
        )

    return parse


def one_of(*choices: str) -> Parser:
    """A parser of these words. Its error suggests the nearest one."""

    def parse(name: str, value: Any) -> str:
        if isinstance(value, str) and value in choices:
            return value
        raise OptionError(f"{name} cannot be {_shown(value)}. {suggest(value, choices)}")

    return parse


def switch(name: str, value: Any) -> bool:
    """The parser of true and false."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OptionError(f"{name} must be true or false, not {_shown(value)}.")


def column_name(name: str, value: Any) -> str:
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        return str(value)
    raise OptionError(f"{name} must be the name of a column, not a value of type {type(value).__name__}.")


def sizes(name: str, value: Any) -> tuple[int, int]:
    """One size for both samples, or one for each."""
    each = list(value) if isinstance(value, list | tuple) else [value]
    if len(each) not in (1, 2):
        raise OptionError(f"{name} must be one number of records, or one for each sample.")
    return whole(2, 10**10)(name, each[0]), whole(2, 10**10)(name, each[-1])


def segments(name: str, value: Any) -> tuple[str, tuple[Any, ...]]:
    """A column, and its public values."""
    if isinstance(value, Mapping) and len(value) == 1:
        ((column, listed),) = value.items()
        if _is_list(listed):
            plain = _public_values(listed)
            if not 1 <= len(plain) <= MOST_SEGMENTS:
                raise OptionError(f"{name} must list from 1 to {MOST_SEGMENTS:,} values, not {len(plain):,}.")
            return column_name(name, column), plain
    raise OptionError(
        f'{name} must name one column and list its values, such as {{"site": ["north", "south"]}} '
        "(--by site=north,south). They are public, so they are never taken from the data."
    )


def groups(name: str, value: Any) -> tuple[Any, ...]:
    """Their public names."""
    listed = _public_values(value)
    if not 2 <= len(listed) <= MOST_GROUPS or len(set(map(str, listed))) < len(listed):
        raise OptionError(
            f"The test needs from 2 to {MOST_GROUPS} different groups. Pass a sample for each, or list their "
            f"public names, as in --{name} north,south,east. The names are never taken from the data."
        )
    return listed


def strata(name: str, value: Any) -> tuple[tuple[str, tuple[Any, ...] | None], ...]:
    """Columns, each with its cut points or its public categories, if it has any."""
    if not isinstance(value, Mapping):
        entries = value if isinstance(value, list | tuple) else [value]
        named = [one if isinstance(one, Mapping) else {column_name(name, one): None} for one in entries]
        value = {column: listed for one in named for column, listed in one.items()}
    found = tuple(
        (column_name(name, column), None if listed is None else _public_values(listed))
        for column, listed in value.items()
    )
    if not found or any(listed is not None and not 1 <= len(listed) <= MOST_SEGMENTS for _, listed in found):
        raise OptionError(
            f"{name} must be a column, a list of columns, or columns with lists of up to {MOST_SEGMENTS:,} "
            f'cut points or categories, such as {{"hours": [20, 35, 45]}} (--given hours=20,35,45).'
        )
    return found


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _public_values(listed: Any) -> tuple[Any, ...]:
    """Empty for anything but a list."""
    if not _is_list(listed):
        return ()
    return tuple(one.item() if isinstance(one, np.number | np.bool_ | np.str_) else one for one in listed)


def bandwidth(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        if value == "adaptive":
            return value
        raise OptionError(
            f'{name} must be a number, a list of numbers or "adaptive", not {value!r}. A bandwidth taken '
            'from the data, as by the median heuristic, would break the guarantee: use "adaptive".'
        )
    grid = positive(name, value, 1e-100, 1e100)
    return tuple(np.atleast_1d(grid).tolist())


def scale(name: str, value: Any) -> str | np.ndarray | dict[str, float]:
    if isinstance(value, str):
        if value == "private":
            return value
        raise OptionError(
            f'{name} cannot be {_shown(value)}. Give public divisors, such as 10 or {{"age": 10}}, or give '
            '"private" to estimate them with a part of epsilon.'
        )
    if _is_named(value):
        return {
            str(key): _single(name, positive(name, _days(one), 1e-300, 1e300)) for key, one in value.items()
        }
    return positive(name, _days(value), 1e-300, 1e300)


def bounds(name: str, value: Any) -> tuple[np.ndarray, np.ndarray] | dict[str, tuple[float, float]]:
    if isinstance(value, tuple | list) and len(value) == 2 and any(map(_is_named, value)):
        value = _pairs_by_name(name, *value)
    if isinstance(value, list) and [type(pair) is tuple and len(pair) for pair in value] == [2, 2]:
        warnings.warn(
            f"{name} is read as (lows, highs): its first pair is the lower limits of two columns. For a pair "
            "for each column, write {column: (low, high)}. To silence this warning, pass a tuple.",
            AssumptionWarning,
            stacklevel=2,
        )
    if _is_named(value):
        pairs = {str(key): _interval(f"{name} of {key!r}", entry) for key, entry in value.items()}
        return {key: (_single(name, low), _single(name, high)) for key, (low, high) in pairs.items()}
    return _interval(name, value)


def _is_named(value: Any) -> bool:
    """Whether it is a mapping, or a pandas Series that is labelled by columns."""
    labelled = hasattr(value, "iloc") and value.ndim == 1 and any(isinstance(key, str) for key in value.index)
    return labelled or isinstance(value, Mapping)


def _pairs_by_name(name: str, lows: Any, highs: Any) -> dict[Any, tuple[Any, Any]]:
    labels = [set(end.keys()) for end in (lows, highs) if _is_named(end)]
    if labels[0] != labels[-1] or any(np.ndim(end) and not _is_named(end) for end in (lows, highs)):
        raise OptionError(f"The lows and the highs of {name} must name the same columns.")
    low, high = (dict(end) if _is_named(end) else dict.fromkeys(labels[0], end) for end in (lows, highs))
    return {key: (low[key], high[key]) for key in sorted(labels[0], key=str)}


def _interval(name: str, value: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        ends = [datetime.datetime.fromisoformat(end) if isinstance(end, str) else end for end in value]
        low, high = (np.asarray(_days(end), float) for end in ends)
        low, high = (end.reshape(-1) if end.ndim else end for end in np.broadcast_arrays(low, high))
    except (TypeError, ValueError, OverflowError):
        raise OptionError(
            f"{name} must be a pair (low, high), such as (0, 110). For several columns, each end may be a "
            "list with a number for each column."
        ) from None
    if not (np.isfinite(low).all() and np.isfinite(high).all() and (high / 4 - low / 4 >= 1e-300).all()):
        raise OptionError(f"{name} must be finite, with each low below its high.")
    return low, high


def _days(end: Any) -> Any:
    """Dates count in days since 1970, and durations in days, as the cells of such columns do."""
    if isinstance(end, datetime.timedelta | np.timedelta64):
        return np.timedelta64(end) / np.timedelta64(1, "D")
    if isinstance(end, datetime.datetime) and end.tzinfo is not None:
        return end.timestamp() / 86_400
    if isinstance(end, datetime.date | np.datetime64):
        return (np.datetime64(end) - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return end


def positive(name: str, value: Any, least: float, most: float) -> np.ndarray:
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if isinstance(value, bool) or not values.size or not ((least <= values) & (values <= most)).all():
        raise OptionError(
            f"{name} must be positive and finite (from {least:g} to {most:g}), not {_shown(value)}."
        )
    return values.reshape(-1) if values.ndim else values


def _single(name: str, values: np.ndarray) -> float:
    if values.size != 1:
        raise OptionError(f"Where {name} names columns, it takes single numbers for each, and not lists.")
    return float(values.item())


def _shown(value: Any) -> str:
    text = str(value) if isinstance(value, numbers.Number) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}…"
