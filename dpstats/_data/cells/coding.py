"""The one coder of cells, for frames and files. Under its column's rule, no cell depends on another.

Numbers stay as they are, dates become days since 1970, and a category becomes a 61-bit hash of its
spelling, which is only compared for equality. A missing cell, or a number that is not finite, becomes NaN.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._backends.cpu.compiled import compiled
from dpstats._data.cells.dates import read_dates
from dpstats._data.cells.embeddings import are_lists, is_embedding, list_lengths, read_lists
from dpstats._data.cells.identifiers import ROUNDED, are_rounded
from dpstats._data.cells.numbers import read_numbers
from dpstats._data.cells.periods import frequency_of
from dpstats._data.cells.spelling import spell_cells
from dpstats._data.cells.text import Seen, as_mask, cast_or_none, is_text, tidy
from dpstats._data.sample import Column, Kind, Storage, in_float32
from dpstats.errors import DataError, OptionError

_TICKS_PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_FEW_BYTES = 2**13
_known_codes: dict[tuple[str | None, bool], float] = {}

# Cells of formats in which each has its own type: its text, and its value if it is stored as a number.
MIXED = pa.struct([("text", pa.string()), ("number", pa.float64())])

# Values, and what each cell looked like; None if each is missing or plainly of its kind.
Coded = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True)
class Rule:
    """How one column's cells are read."""

    kind: Kind
    decimal: str = "."
    date_order: str = "dmy"
    # Tell 1.5 from 1.234. That is slower, and matters only beside numbers with commas.
    thorough: bool = False
    length: int = 0  # Of an embedding, whose values have a row for each cell.
    is_unit: bool = False
    storage: Storage = ""  # The coarsest of the tables that are read together. With "text", the cells vote.
    spells_gaps: bool = False  # One of those has no null of its own, so "NA" and the like are missing.

    def columns(self, name: str) -> list[Column]:
        return Column(name, self.kind, self.length, self.storage).repeated()


def storage_of(kind: pa.DataType) -> Storage:
    kind = getattr(kind, "storage_type", kind)
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return "text"
    entry = kind.value_type if is_embedding(kind) else kind
    return "boolean" if kind == pa.bool_() else "float32" if entry == pa.float32() else ""


def kind_of(field: pa.Field) -> Kind:
    """The kind of column that an Arrow type declares."""
    kind, types = field.type, pa.types
    stored = kind.value_type if types.is_dictionary(kind) else kind
    stored = getattr(stored, "storage_type", stored)
    if frequency_of(field) is not None:
        return "datetime"
    if is_embedding(kind):
        return "numeric"
    if types.is_nested(stored) or types.is_interval(stored):
        raise DataError(f"Column {field.name!r} holds nested values ({kind}). Flatten it or leave it out.")
    if types.is_timestamp(kind) or types.is_date(kind):
        return "datetime"
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return "numeric"
    if types.is_duration(kind) or types.is_time(kind) or types.is_null(kind):
        return "numeric"
    return "categorical"


def plain_cells(cells: pa.Array) -> pa.Array:
    """The same values, without the wrappers in which one writer or another stores them."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if isinstance(cells, pa.ExtensionArray) and not isinstance(cells.type, pa.UuidType):
        cells = cells.storage
    return cells.cast(pa.large_string()) if cells.type == pa.string_view() else cells


class Coder:
    """Codes cells as float64. Its arguments are what the operator has declared about a table's text."""

    def __init__(
        self, na_values: Sequence[str] = (), decimal: str | None = None, date_order: str | None = None
    ) -> None:
        self._na_values, self._decimal, self._date_order = na_values, decimal, date_order
        self._na_text = pa.array(na_values, pa.string())
        self._na_numbers, self._known_looks = np.empty(0), dict[Rule, dict[str | None, int]]()
        if na_values:
            self._na_numbers = read_numbers(self._na_text, decimal or ".", strict=False)[0]

    def read(self, cells: pa.Array, rule: Rule) -> Coded:
        """One array of cells under one rule."""
        values, seen = self._read(cells, rule)
        if rule.storage == "float32" and rule.kind == "numeric" and storage_of(cells.type) != "float32":
            values = in_float32(values)
        elif rule.storage == "boolean" and rule.kind == "categorical" and cells.type != pa.bool_():
            values = as_booleans(values)
        return values, seen

    def looks(self, cells: pa.Array, rule: Rule, coded: Coded | None = None) -> np.ndarray:
        """What each cell looks like, whatever the rule's kind. `coded` is what `read` gave, if known."""
        if rule.kind != "categorical" or not is_text(cells):
            return self._looks(cells, rule, coded)
        distinct, indices = _distinct(cells)
        if distinct.nbytes > 16 * _FEW_BYTES:
            return self._looks(distinct, rule, None)[indices]
        # Compiling the patterns takes milliseconds however few the cells, and most batches repeat words.
        words, known = distinct.to_pylist(), self._known_looks.setdefault(rule, {})
        if len(known) > 16 * _FEW_BYTES:
            known.clear()
        if new := [word for word in words if word not in known]:
            known.update(zip(new, self._looks(pa.array(new, cells.type), rule, None).tolist(), strict=True))
        return np.array([known[word] for word in words], np.uint8)[indices]

    def _looks(self, cells: pa.Array, rule: Rule, coded: Coded | None) -> np.ndarray:
        as_numbers = replace(rule, kind="numeric", length=0)
        if coded is None or rule.kind == "categorical" or (rule != as_numbers and _has_misfits(coded)):
            rule, coded = as_numbers, self._read(cells, as_numbers)
        values, seen = coded
        if seen is None:
            seen = np.where(
                np.isnan(values), Seen.MISSING, Seen.DATE if rule.kind == "datetime" else Seen.NUMBER
            )
        elif rule.length:
            seen = np.where(seen == Seen.NUMBER, Seen.LIST, seen)
        text = cells.field("text") if cells.type == MIXED else cells
        absent = seen == Seen.MISSING
        if (is_text(text) or pa.types.is_dictionary(text.type)) and absent.sum() > text.null_count:
            codes = self._read(text.filter(absent), Rule("categorical", spells_gaps=rule.spells_gaps))[0]
            seen[absent] = np.where(np.isnan(codes), Seen.MISSING, Seen.PLACEHOLDER)
        return seen

    def _read(self, cells: pa.Array, rule: Rule) -> Coded:
        if cells.type == MIXED:
            return self._mixed(cells.field("text"), cells.field("number"), rule)
        if rule.kind == "categorical":
            if is_embedding(cells.type):
                raise DataError(
                    "A column of nested lists cannot be read as categories or as the unit. To test it as an "
                    "embedding, give all its lists one length. Otherwise convert it to text, or leave it out."
                )
            codes = category_codes(cells, rule.spells_gaps)
            if rule.is_unit:
                codes[codes == _code_of("")] = np.nan
            if rule.is_unit and (rounded := _are_rounded(cells)).any():
                self.refuse_record(ROUNDED)
                codes[rounded] = np.nan
            if self._na_values:
                codes[np.isin(codes, category_codes(self._na_text))] = np.nan
            return codes, None
        if pa.types.is_dictionary(cells.type):  # Decoded, one long text that is repeated could fill memory.
            distinct, indices = _distinct(cells.indices)
            values, seen = self._read(cells.dictionary.take(distinct), rule)
            return values[indices], None if seen is None else seen[indices]
        cells = plain_cells(cells)
        if is_text(cells) and self._na_values:
            cells = pc.if_else(pc.is_in(tidy(cells, "NFC"), value_set=self._na_text), None, cells)
        if rule.length:
            values, seen = read_lists(cells, rule.length)
            values[np.isin(values, self._na_numbers)] = np.nan
            return values, seen
        if is_embedding(cells.type):
            return np.full(len(cells), np.nan), read_lists(cells, 0)[1]
        if not is_text(cells):
            is_date = pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)
            if is_date != (rule.kind == "datetime") or "binary" in str(cells.type):
                absent = as_mask(cells.is_null(nan_is_null=True))
                look = Seen.DATE if is_date and rule.kind == "numeric" else Seen.WORD
                return np.full(len(cells), np.nan), np.where(absent, Seen.MISSING, look)
            values, seen = _typed_numbers(cells), None
        else:
            cells = cells.cast(pa.string())
            values, seen = self._numbers(cells, rule) if rule.kind == "numeric" else self._dates(cells, rule)
        absent = np.isinf(values)
        if rule.kind == "numeric" and self._na_values:
            absent |= np.isin(values, self._na_numbers)
        values[absent] = np.nan
        if seen is not None:
            seen[absent] = Seen.MISSING
        return values, seen

    def refuse_record(self, cause: str) -> None:
        """Where a subclass lets this return, the cell is missing."""
        raise DataError(cause)

    def _mixed(self, text: pa.Array, numbers: pa.Array, rule: Rule) -> Coded:
        """Cells that are numbers in the file stay numbers, whatever the decimal mark of its text."""
        if rule.kind != "numeric" or rule.length:
            return self._read(text, rule)
        values, seen = self._read(pc.if_else(numbers.is_valid(), None, text), rule)
        stored = self._read(numbers, rule)[0]
        if seen is not None:
            seen[~np.isnan(stored)] = Seen.NUMBER
        return np.where(np.isnan(stored), values, stored), seen

    def _numbers(self, text: pa.Array, rule: Rule) -> Coded:
        if rule.decimal == "." and not rule.thorough:
            numbers = cast_or_none(text, pa.float64())
            if numbers is None:
                numbers = cast_or_none(pc.ascii_trim_whitespace(text), pa.float64())
            if numbers is not None:
                return numbers.to_numpy(zero_copy_only=False, writable=True), None
        distinct, indices = _distinct(text)
        values, seen = read_numbers(distinct, rule.decimal, strict=self._decimal is not None)
        if (words := seen == Seen.WORD).any():
            strict = self._date_order is not None
            seen[words] = read_dates(distinct.filter(words), rule.date_order, strict)[1]
            seen[words & are_lists(distinct)] = Seen.LIST
        return values[indices], seen[indices]

    def _dates(self, text: pa.Array, rule: Rule) -> Coded:
        for zone in (None, "UTC"):
            if (instants := cast_or_none(text, pa.timestamp("us", zone))) is not None:
                return _typed_numbers(instants), None
        distinct, indices = _distinct(text)
        values, seen = read_dates(distinct, rule.date_order, strict=self._date_order is not None)
        return values[indices], seen[indices]


def count_lists(cells: pa.Array) -> Counter[int]:
    """How many cells are lists of numbers, by their length."""
    if pa.types.is_dictionary(cells.type):
        distinct, indices = _distinct(cells.indices)
        lengths = list_lengths(plain_cells(cells.dictionary.take(distinct)))[indices]
    else:
        lengths = list_lengths(cells.field("text") if cells.type == MIXED else plain_cells(cells))
    found, counts = np.unique(lengths[lengths > 0], return_counts=True)
    return Counter(dict(zip(found.tolist(), counts.tolist(), strict=True)))


def code_table(table: pa.Table | pa.RecordBatch, rules: Sequence[Rule]) -> np.ndarray:
    """The cells of `table`, with a rule for each of its columns, and with shape `(rows, width)`."""
    coder, coded, at = Coder(), np.empty((sum(max(rule.length, 1) for rule in rules), table.num_rows)), 0
    for cells, rule in zip(table.columns, rules, strict=True):
        width, start = max(rule.length, 1), 0
        for chunk in cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]:
            coded[at : at + width, start : start + len(chunk)] = coder.read(chunk, rule)[0].T
            start += len(chunk)
        at += width
    return coded.T


def coded_value(value: str, column: Column, asker: str = "a filter") -> float:
    """The code of a value that a user wrote, to compare with a column's cells."""
    column.require_single(asker)
    text, code = pa.array([value], pa.string()), np.nan
    if column.kind == "categorical":
        code = category_codes(text)[0]
    elif column.kind == "datetime":
        values, seen = read_dates(text, "dmy", strict=False)
        code = np.nan if seen[0] == Seen.EITHER_ORDER else values[0]
    else:
        try:
            code = float(value)
        except ValueError:
            code = np.nan
    if np.isnan(code):
        other = ", or `is missing`" if asker == "a filter" else ""
        example = {"numeric": "a number such as 2.5", "datetime": "a date such as 2024-01-31"}
        raise OptionError(
            f"Column {column.name!r} is {column.kind}, so {asker} cannot compare it with {value!r}. "
            f"Write {example.get(column.kind, 'a category')}{other}."
        )
    if column.storage == "boolean" and column.kind == "categorical":
        code = float(as_booleans(np.array(code)))
    return float(column.rounded(np.array(code)))


def as_booleans(codes: np.ndarray) -> np.ndarray:
    """Categories in which yes, T, 1 and the like are true and false."""
    for spellings in (("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")):
        known = [_code_of(case(word)) for word in spellings for case in (str.lower, str.title, str.upper)]
        codes = np.where(np.isin(codes, known), known[0], codes)
    return codes


@cache
def _code_of(word: str) -> float:
    return float(category_codes(pa.array([word]))[0])


def _has_misfits(coded: Coded) -> bool:
    return coded[1] is not None and bool((coded[1] >= Seen.WORD).any())


def _are_rounded(cells: pa.Array) -> np.ndarray:
    if not pa.types.is_dictionary(cells.type):
        return are_rounded(plain_cells(cells))
    distinct, indices = _distinct(cells.indices)
    return are_rounded(plain_cells(cells.dictionary.take(distinct)))[indices]


def _distinct(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    encoded = text.dictionary_encode(null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def _typed_numbers(cells: pa.Array) -> np.ndarray:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(cells.type) and cells.type.unit == "ns":  # As a float they would round twice.
        cells = cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
    if pa.types.is_decimal(cells.type):  # Only the cast from text finds the nearest float.
        cells = cells.cast(pa.string())
    ticks = 1.0
    if pa.types.is_temporal(cells.type):
        ticks = _TICKS_PER_DAY[cells.type.unit]
        cells = cells.view(pa.int32() if cells.type.bit_width == 32 else pa.int64())
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / ticks
    values[np.isinf(values)] = np.nan
    return values


def category_codes(cells: pa.Array, spells_gaps: bool = False) -> np.ndarray:
    """The code of each cell as a category, or NaN."""
    if not pa.types.is_dictionary(cells.type):
        cells = plain_cells(cells)
        if not is_text(cells):
            return _hashed(spell_cells(cells))
        cells = cells.dictionary_encode()  # So that each distinct text is spelled once.
    codes = np.append(_codes_of_words(plain_cells(cells.dictionary), spells_gaps), np.nan)
    indices = cells.indices
    return codes.take((indices.cast(pa.int64()).fill_null(-1) if indices.null_count else indices).to_numpy())


def _codes_of_words(cells: pa.Array, spells_gaps: bool) -> np.ndarray:
    """Spelling takes half a millisecond however few the cells, and most batches repeat the same few words."""
    if not is_text(cells) or cells.nbytes > _FEW_BYTES:
        return _hashed(spell_cells(cells, spells_gaps))
    words = [(word, spells_gaps) for word in cells.to_pylist()]
    with suppress(KeyError):
        return np.array([_known_codes[word] for word in words])
    codes = _hashed(spell_cells(cells, spells_gaps))
    if len(_known_codes) > _FEW_BYTES:
        _known_codes.clear()
    _known_codes.update(zip(words, codes.tolist(), strict=True))
    return codes


def _hashed(text: pa.Array) -> np.ndarray:
    if not len(text):
        return np.empty(0)
    _, offsets, content = text.buffers()
    edges = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1].copy()
    codes = _hashes(np.frombuffer(memoryview(content or b"").toreadonly(), np.uint8), edges).view(np.float64)
    if text.null_count:
        codes[text.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return codes


@compiled
def _hashes(content: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A multiply-and-fold hash of each string, as the bits of a finite, positive, normal float64."""
    hashes = np.empty(len(edges) - 1, np.uint64)
    for index in range(len(hashes)):
        state = np.uint64(0x243F6A8885A308D3)
        for position in range(edges[index], edges[index + 1]):
            state = (state ^ np.uint64(content[position])) * np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
        hashes[index] = (state >> np.uint64(3)) | np.uint64(1 << 61)
    return hashes
