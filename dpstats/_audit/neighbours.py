"""The inputs that a mechanism is tried on, each a neighbour of the given one and of the same type."""

import math
import numbers
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from dpstats._values import one_of
from dpstats.errors import OptionError

_MOST_PLACES = 16  # Every candidate takes its share of the search, so of a long input only some are tried.
_LISTED = "For any other input, give neighbours as a list of inputs."


def neighbours_of(data: Any, neighbours: Any, bounds: Any, rng: np.random.Generator) -> list[Any]:
    """At least one input. Raises OptionError if the options do not describe any."""
    if not isinstance(neighbours, str):
        return _listed(data, neighbours, bounds)
    rule = one_of("one", "all", "records")("neighbours", neighbours)
    entries = _entries(data)
    found = _with_a_record(data, bounds, rng) if rule == "records" else _moved(data, rule, bounds, rng)
    distinct = {tuple(_entries(one)): one for one in found}
    distinct.pop(tuple(entries), None)
    if not distinct:
        raise OptionError(f"data has no entry that can move by up to 1 within its bounds. {_LISTED}")
    return list(distinct.values())


def _listed(data: Any, neighbours: Any, bounds: Any) -> list[Any]:
    if not isinstance(neighbours, list | tuple | np.ndarray) or not getattr(neighbours, "ndim", 1):
        raise OptionError('neighbours must be "one", "all", "records" or a list of inputs.')
    if not len(neighbours):
        raise OptionError("neighbours lists no input. Give at least one.")
    if bounds is not None:
        raise OptionError("bounds do not apply where neighbours is a list of inputs. Drop bounds.")
    if _is_sequence(data) and any(isinstance(one, numbers.Number) for one in neighbours):
        raise OptionError("neighbours is a list of whole inputs, so a single one is written [[0, 1, 1]].")
    if all(_is_same(data, one) for one in neighbours):
        raise OptionError("neighbours lists only data itself, so no leak could show. Change a record in it.")
    return list(neighbours)


def _is_same(data: Any, other: Any) -> bool:
    if hasattr(data, "equals"):
        return type(other) is type(data) and bool(data.equals(other))
    if isinstance(data, Mapping) and isinstance(other, Mapping):
        return data.keys() == other.keys() and all(_is_same(data[key], other[key]) for key in data)
    if _is_sequence(data) and _is_sequence(other):
        return len(data) == len(other) and all(map(_is_same, data, other))
    return np.isscalar(data) and np.isscalar(other) and bool(data == other)


def _moved(data: Any, rule: str, bounds: Any, rng: np.random.Generator) -> Iterator[Any]:
    entries = _entries(data)
    low, high = _limits(bounds, data, entries)
    count = len(entries)
    # One entry moving says less where all may, so fewer of those are tried.
    places = _places(entries, _MOST_PLACES if rule == "one" else 4, rng)
    singles = [np.arange(count) == place for place in places]
    moves = [single.astype(int) for single in singles]
    if rule == "all":
        order = np.arange(count)
        # The sums, maxima and thresholds that mechanisms are built from are strained most by these.
        ups = [order >= 0, order < count // 2, order % 2 == 0, *singles]
        moves = [2 * up - 1 for up in ups] + moves[:2]
    for move in moves:
        for sign in (-1, 1):
            steps = (sign * move).tolist()
            yield _rebuilt(data, map(_step, entries, steps, low, high))


def _step(value: Any, step: int, low: float, high: float) -> Any:
    """A whole number stays whole, and nothing leaves its bounds or its type's range."""
    if not step:
        return value
    kind = type(value)
    if isinstance(value, bool | np.bool_):
        low, high = max(low, 0), min(high, 1)
    elif isinstance(value, np.integer):
        low, high = max(low, np.iinfo(kind).min), min(high, np.iinfo(kind).max)
    if isinstance(value, numbers.Integral | np.bool_):
        return kind(int(value) + step) if low <= int(value) + step <= high else value
    moved = kind(min(max(value + step, low), high))
    # Rounding may have carried it a little too far.
    while not low <= float(moved) <= high or abs(Fraction(float(moved)) - Fraction(float(value))) > 1:
        moved = kind(np.nextafter(moved, value))
    return moved


def _with_a_record(data: Any, bounds: Any, rng: np.random.Generator) -> Iterator[Any]:
    if bounds is None:
        raise OptionError('neighbours="records" needs bounds=(low, high), the range of a record\'s values.')
    if not _is_sequence(data):
        raise OptionError(f'With neighbours="records", data is a list or an array of records. {_LISTED}')
    if len(data):
        sample = data[0]
    elif isinstance(data, np.ndarray):
        sample = np.zeros(data.shape[1:], data.dtype)[()]
    else:
        # With no record to follow, whole bounds mean whole values.
        ends = list(map(np.asarray, _pair(bounds)))
        is_whole = all(end.dtype.kind in "biuf" and (end == np.round(end)).all() for end in ends)
        sample = np.zeros(np.broadcast(*ends).shape, int if is_whole else float).tolist()
    template = _entries(sample)
    if not template or any(len(_entries(record)) != len(template) for record in data):
        raise OptionError(f"The records of data must all hold the same number of values. {_LISTED}")
    low, high = (np.array(end) for end in _limits(bounds, [sample], template, inside=False))
    _limits(bounds, data, _entries(data))
    if not np.isfinite([low, high]).all():
        raise OptionError('With neighbours="records", bounds must be finite.')

    order = np.arange(len(template))
    corners = [order < 0, order >= 0, order % 2 == 0, order % 2 == 1]
    for values in (*(np.where(corner, high, low) for corner in corners), low / 2 + high / 2):
        record = _rebuilt(sample, map(_within, template, values.tolist(), low.tolist(), high.tolist()))
        if isinstance(data, np.ndarray):
            yield np.concatenate([data, np.array([record], data.dtype)])
        else:
            yield type(data)([*data, record])
    # Many mechanisms are not defined on no records at all. To try that, give an empty `data`.
    for place in _places([sum(map(float, _entries(one))) for one in data], 4, rng) if len(data) > 1 else ():
        yield (
            np.delete(data, place, axis=0)
            if isinstance(data, np.ndarray)
            else data[:place] + data[place + 1 :]
        )


def _within(like: Any, value: float, low: float, high: float) -> Any:
    """`value` in the type of `like`, and still within the bounds."""
    kind = type(like)
    if isinstance(like, bool | np.bool_):
        return kind(value > 0.5)
    if isinstance(like, np.integer):
        low, high = max(low, np.iinfo(kind).min), min(high, np.iinfo(kind).max)
    if isinstance(like, numbers.Integral):
        return kind(min(max(round(value), math.ceil(low)), math.floor(high)))
    cast = kind(value)
    return cast if low <= float(cast) <= high else kind(np.nextafter(cast, kind(low / 2 + high / 2)))


def _places(values: list[Any], most: int, rng: np.random.Generator) -> list[int]:
    """The ends, the extremes, and others at random."""
    if not values:
        return []
    notable = [0, len(values) - 1, values.index(min(values)), values.index(max(values))]
    return list(dict.fromkeys([*notable, *rng.permutation(len(values))[:most].tolist()]))[:most]


def _pair(bounds: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = np.broadcast_arrays(*(np.asarray(end, float) for end in bounds))
        if (low < high).all() and not isinstance(bounds, str | Mapping):
            return low, high
    except (TypeError, ValueError):
        pass
    raise OptionError(
        "bounds must be (low, high) with low below high, each a number or one for each value of a record."
    )


def _limits(
    bounds: Any, data: Any, entries: list[Any], inside: bool = True
) -> tuple[list[float], list[float]]:
    """The bounds of each entry."""
    low, high = _pair((-math.inf, math.inf) if bounds is None else bounds)
    record = len(_entries(data[0])) if _is_sequence(data) and len(data) else len(entries)
    if entries and low.size not in (1, record, len(entries)):
        raise OptionError(
            f"bounds has {low.size} lows and highs, which fit neither data nor one record of it. Give one "
            f"pair, or {record} of each."
        )
    lows, highs = (np.resize(end, len(entries)).tolist() for end in (low, high))
    if inside and not all(a <= float(value) <= b for a, value, b in zip(lows, entries, highs, strict=True)):
        raise OptionError(
            "data must itself lie within bounds. Widen them, or change the values outside them."
        )
    return lows, highs


def _is_sequence(data: Any) -> bool:
    return isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim > 0)


def _entries(data: Any) -> list[Any]:
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf" and np.isfinite(data).all():
        return list(data.flat)
    if isinstance(data, list | tuple | Mapping):
        parts = data.values() if isinstance(data, Mapping) else data
        return [entry for part in parts for entry in _entries(part)]
    if isinstance(data, int | np.integer | np.bool_) or (
        isinstance(data, float | np.floating) and np.isfinite(data)
    ):
        return [data]
    raise OptionError(f"data must be finite numbers: one, or a list, an array or a dict of them. {_LISTED}")


def _rebuilt(like: Any, entries: Iterator[Any]) -> Any:
    """The inverse of `_entries`."""
    if isinstance(like, np.ndarray):
        return np.fromiter(entries, like.dtype, like.size).reshape(like.shape)
    if isinstance(like, Mapping):
        return {key: _rebuilt(part, entries) for key, part in like.items()}
    if isinstance(like, list | tuple):
        return getattr(like, "_make", type(like))([_rebuilt(part, entries) for part in like])
    return next(entries)
