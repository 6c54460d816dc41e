"""A mechanism's outputs, of any ordinary shape, as columns of numbers.

A run's numbers depend on that run alone, never on the others that it is read with or on their container.
Otherwise an event would not be a fixed set of outputs, and its count would not be binomial.
"""

import dataclasses
import datetime
import enum
import math
import numbers
import uuid
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np

from dpstats.errors import DataError

_EXACT = 2**53  # Whole numbers from here on may share a float.
_REMAINDER = 2**52
_MOST_WORDS = 4096
_DEEPEST = 32

Path = tuple[int | str, ...]


class Key(NamedTuple):
    """One column: a place in the output, and what is taken from there."""

    path: Path
    aspect: Literal["number", "label", "length", "member", "remainder"]


class Cells(NamedTuple):
    """A column's values, in the runs that have one."""

    values: np.ndarray
    rows: np.ndarray | None = None  # None if every run has.


@dataclasses.dataclass
class Runs:
    """Outputs, a run to a row. A label is held as its hash, and `words` spells the commoner ones."""

    count: int
    cells: dict[Key, Cells] = dataclasses.field(default_factory=dict)
    words: dict[float, str] = dataclasses.field(default_factory=dict)
    booleans: set[Path] = dataclasses.field(default_factory=set)  # For wording only.

    @property
    def width(self) -> int:
        """The numbers that a run takes, on average."""
        return 1 + sum(len(cells.values) for cells in self.cells.values()) // max(self.count, 1)

    def column(self, key: Key) -> np.ndarray:
        """NaN where a run has no such value."""
        values, rows = self.cells.get(key, (np.empty(0), np.empty(0, int)))
        if rows is None:
            return values
        column = np.full(self.count, 0.0 if key.aspect == "member" else np.nan)
        column[rows] = values
        return column

    def take(self, chosen: np.ndarray) -> "Runs":
        places = np.full(self.count, -1)
        places[chosen] = np.arange(len(chosen))
        cells = {}
        for key, (values, rows) in self.cells.items():
            if rows is None:
                cells[key] = Cells(values[chosen])
            elif (kept := places[rows] >= 0).any():
                cells[key] = Cells(values[kept], places[rows[kept]])
        return Runs(len(chosen), cells, self.words, self.booleans)

    @classmethod
    def join(cls, parts: Sequence["Runs"]) -> "Runs":
        joined = cls(0)
        pieces: defaultdict[Key, list[tuple[int, Cells]]] = defaultdict(list)
        for part in parts:
            for key, cells in part.cells.items():
                pieces[key].append((joined.count, cells))
            joined.count += part.count
            joined.words |= part.words
            joined.booleans |= part.booleans
        for key, found in pieces.items():
            values = np.concatenate([cells.values for _, cells in found])
            if len(values) == joined.count and all(cells.rows is None for _, cells in found):
                joined.cells[key] = Cells(values)
            else:
                rows = [at + (np.arange(len(own)) if rows is None else rows) for at, (own, rows) in found]
                joined.cells[key] = Cells(values, np.concatenate(rows))
        return joined


def read_runs(outputs: Any, source: str) -> Runs:
    """`outputs` is an array, a data frame or a list, with a run to a row. `source` names it in errors."""
    if names := column_names(outputs):
        if len(set(map(str, names))) < len(names):
            raise DataError(f"{source} has two columns of the same name. Rename one.")
        reader = _Reader(len(outputs), source)
        reader.whole(Key((), "length"), np.full(len(outputs), float(len(names))))
        for name in names:
            reader.array((str(name),), _as_array(outputs[name]))
        return reader.finish()
    if hasattr(outputs, "__array__"):
        outputs = _as_array(outputs)
    is_array = isinstance(outputs, np.ndarray) and outputs.ndim > 0
    if isinstance(outputs, str | bytes) or not (is_array or isinstance(outputs, Sequence)):
        raise DataError(f"{source} must be an array or a list with one entry for each run.")
    reader = _Reader(len(outputs), source)
    reader.array((), outputs)
    return reader.finish()


def column_names(table: Any) -> list[Any]:
    """Empty unless it is a data frame, or an array with named fields."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    return list(fields or getattr(table, "column_names", getattr(table, "columns", [])))


def _as_array(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return values.tolist()
    array = np.asarray(values)
    if array.dtype.kind == "f" and not isinstance(values, np.ndarray) and np.isnan(array).any():
        # A gap may have turned whole numbers into floats, or None into NaN.
        for method in ("to_pylist", "to_list"):
            if hasattr(values, method):
                return getattr(values, method)()
    return array


class _Reader:
    def __init__(self, count: int, source: str) -> None:
        self._runs, self._source = Runs(count), source
        self._found: defaultdict[tuple[Path, Any], tuple[list[int], list[Any]]] = defaultdict(
            lambda: ([], [])
        )

    def whole(self, key: Key, values: np.ndarray) -> None:
        self._flush()
        self._runs.cells[key] = Cells(values)

    def array(self, path: Path, values: Any) -> None:
        """The same as `_value` for each run, but quicker where they are plain numbers of one shape."""
        if not isinstance(values, np.ndarray):
            values = _stacked(values)
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
            for row, value in enumerate(values):
                self._value(row, path, value)
        elif values.ndim > 1:
            self.whole(Key(path, "length"), np.full(len(values), float(values.shape[1])))
            for index in range(values.shape[1]):
                self.array((*path, index), values[:, index])
        else:
            floats = values.astype(np.float64)
            if not (np.abs(floats) < _EXACT).all():
                for row, value in enumerate(values.tolist()):
                    self._value(row, path, value)
                return
            self.whole(Key(path, "number"), floats)
            if values.dtype.kind == "b":
                self._runs.booleans.add(path)

    def _put(self, row: int, path: Path, aspect: str, value: Any) -> None:
        rows, values = self._found[path, aspect]
        rows.append(row)
        values.append(value)

    def _value(self, row: int, path: Path, value: Any) -> None:
        if isinstance(value, float | np.floating):
            self._number(row, path, float(value))
        elif isinstance(value, enum.Enum | uuid.UUID):
            self._put(row, path, "label", str(value))
        elif isinstance(value, str | bytes):
            text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
            self._put(row, path, "label", repr(text))
            with suppress(ValueError):  # An array that holds one word holds all its numbers as text too.
                if math.isfinite(number := float(text)):
                    self._put(row, path, "number", number)
        elif isinstance(value, bool | np.bool_):
            self._runs.booleans.add(path)
            self._put(row, path, "number", float(value))
        elif value is None or type(value).__name__ in ("NAType", "NaTType"):
            self._put(row, path, "label", "missing")
        elif isinstance(value, np.datetime64 | np.timedelta64):
            self._value(row, path, value.astype(f"{value.dtype.kind}8[us]").item())
        elif isinstance(value, numbers.Integral):
            self._number(row, path, int(value))
        elif isinstance(value, numbers.Real | Decimal):
            self._number(row, path, float(value))
        elif isinstance(value, datetime.date):
            self._value(row, path, _since_1970(value))
        elif isinstance(value, datetime.timedelta):
            self._number(row, path, value / datetime.timedelta(days=1))
        else:
            self._container(row, path, value)

    def _number(self, row: int, path: Path, value: float) -> None:
        if abs(value) < _EXACT:
            self._put(row, path, "number", value)
        elif value != value:
            self._put(row, path, "label", "missing")
        elif abs(value) == math.inf:
            self._put(row, path, "label", "infinite" if value > 0 else "minus infinity")
        else:
            self._put(row, path, "number", float(max(-1e308, min(value, 1e308))))
            self._put(row, path, "remainder", int(value) % _REMAINDER)

    def _container(self, row: int, path: Path, value: Any) -> None:
        if len(path) > _DEEPEST:
            raise DataError(
                f"An output in {self._source} is nested more than {_DEEPEST} deep, or holds itself."
            )
        if isinstance(value, Set):
            self._put(row, path, "length", len(value))
            for member in {_spelt(member) for member in value}:
                self._put(row, (*path, member), "member", 1.0)
            return
        if isinstance(value, np.ndarray) and not value.ndim:
            self._value(row, path, value.tolist())
            return
        parts = self._parts(value)
        self._put(row, path, "length", len(parts))
        for step, part in parts.items():
            self._value(row, (*path, step), part)

    def _parts(self, value: Any) -> dict[Any, Any]:
        if isinstance(value, Sequence) and not hasattr(value, "_asdict"):
            return dict(enumerate(value))
        if isinstance(value, np.ndarray) and not value.dtype.names:
            return dict(enumerate(value.tolist()))
        if hasattr(value, "_asdict"):
            return value._asdict()
        if isinstance(value, Mapping) or hasattr(value, "iloc"):
            named = {key if isinstance(key, str) else _spelt(key): part for key, part in value.items()}
            return named if len(named) == len(value) else dict(enumerate(value.items()))
        if isinstance(value, complex | np.complexfloating):
            return {"real": value.real, "imag": value.imag}
        if dataclasses.is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if names := column_names(value):
            return {str(name): value[name] for name in names}
        if hasattr(value, "__array__") and (array := np.asarray(value)).ndim:
            return dict(enumerate(array.tolist()))
        if hasattr(value, "item"):
            return {0: value.item()}
        raise DataError(
            f"{self._source} must hold numbers, booleans, text or None, or lists, dicts or sets of them, not "
            f"{type(value).__name__}. From a result object, take the released field, such as `.reject`."
        )

    def finish(self) -> Runs:
        self._flush()
        return self._runs

    def _flush(self) -> None:
        """Columns keep the order in which they were read."""
        runs = self._runs
        for (path, aspect), (rows, values) in self._found.items():
            if aspect == "label":
                seen = Counter(values)
                codes = {text: label_code(text) for text in seen}
                runs.words |= {codes[text]: text for text, _ in seen.most_common(_MOST_WORDS)}
                values = [codes[text] for text in values]
            held = None if len(rows) == runs.count else np.array(rows)
            runs.cells[Key(path, aspect)] = Cells(np.array(values, np.float64), held)
        self._found.clear()


def _since_1970(day: datetime.date) -> datetime.timedelta:
    if isinstance(day, datetime.datetime):
        return day - datetime.datetime(1970, 1, 1, tzinfo=day.tzinfo and datetime.UTC)
    return day - datetime.date(1970, 1, 1)


def label_code(text: str) -> float:
    return float(zlib.crc32(text.encode(errors="backslashreplace")))


def _spelt(member: Any) -> str:
    """A key or a set's member, the same in every process."""
    if isinstance(member, np.generic):
        member = member.item()
    if isinstance(member, tuple):
        return f"({', '.join(map(_spelt, member))})"
    if isinstance(member, frozenset):
        return f"{{{', '.join(sorted(map(_spelt, member)))}}}"
    return repr(member)


def _stacked(values: Sequence[Any]) -> Any:
    """One array, if that changes no value. NumPy would turn a mixture into text, or round large integers."""
    kinds = set(map(type, values))
    kind = kinds.pop() if len(kinds) == 1 else object
    if kind is np.ndarray and len({(one.shape, one.dtype) for one in values}) == 1:
        return np.stack(values) if values[0].dtype.kind in "biuf" else values
    if kind in (bool, int, float) or issubclass(kind, np.number | np.bool_):
        array = np.array(values)
        return values if kind is int and array.dtype.kind == "f" else array
    return values
