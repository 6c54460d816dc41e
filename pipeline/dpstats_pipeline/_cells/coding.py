"""Batches of cells as float64 rows, with a count of what the cells looked like."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats.extension import Column, Kind, code_table
from dpstats_pipeline._cells.categories import read_categories
from dpstats_pipeline._cells.dates import read_dates
from dpstats_pipeline._cells.numbers import read_numbers
from dpstats_pipeline._cells.spellings import Seen, as_mask, cast_or_none, tidy
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import MIXED, Batch

# Values, and what each cell looked like; None if each is missing or plainly of its kind.
Coded = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True)
class Rule:
    """How one column's cells are read."""

    kind: Kind
    decimal: str = "."
    date_order: str = "dmy"
    thorough: bool = (
        False  # Tell 1.5 from 1.234. That is slower, and matters only beside numbers with commas.
    )


class Coder:
    """Codes the batches of one table."""

    def __init__(self, rules: Sequence[Rule], options: ReadOptions) -> None:
        self.width, self._options = len(rules), options
        numbering: dict[Rule, int] = {}
        self._rule_of = np.array([numbering.setdefault(rule, len(numbering)) for rule in rules])
        self._rules = list(numbering)
        self._na_text = pa.array(options.na_values, pa.string())
        self._na_numbers: np.ndarray | list[float] = (
            read_numbers(self._na_text, options.decimal or ".", strict=False)[0] if options.na_values else []
        )

    def code(self, batch: Batch, counts: np.ndarray) -> np.ndarray:
        """The batch with shape `(columns, rows)`. Adds to `counts`, of shape `(columns, len(Seen))`."""
        coded = np.empty((self.width, batch.count))
        for positions, rule, cells in self._groups(batch):
            values, seen = self.read(cells, rule)
            coded[positions] = values = values.reshape(len(positions), batch.count)
            if seen is None:
                missing = np.isnan(values).sum(axis=1)
                plain = {"numeric": Seen.NUMBER, "datetime": Seen.DATE, "categorical": Seen.WORD}[rule.kind]
                counts[positions, Seen.MISSING] += missing
                counts[positions, plain] += batch.count - missing
            else:
                keys = seen + len(Seen) * np.repeat(np.arange(len(positions)), batch.count)
                tally = np.bincount(keys, minlength=len(positions) * len(Seen))
                counts[positions] += tally.reshape(-1, len(Seen))
        return coded

    def _groups(self, batch: Batch) -> Iterator[tuple[np.ndarray, Rule, pa.Array]]:
        for positions, cells in batch.blocks:
            rules = self._rule_of[positions]
            for rule in np.unique(rules):
                chosen, part = rules == rule, cells
                if not chosen.all():
                    part = cells.filter(np.repeat(chosen, batch.count))
                yield positions[chosen], self._rules[rule], part

    def read(self, cells: pa.Array, rule: Rule) -> Coded:
        """One array of cells under one rule."""
        if cells.type == MIXED:
            return self._mixed(cells.field("text"), cells.field("number"), rule)
        if rule.kind == "categorical":
            return read_categories(cells, self._options.na_values), None
        if not pa.types.is_string(cells.type):
            is_date = pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)
            if is_date != (rule.kind == "datetime") or "binary" in str(cells.type):
                absent = as_mask(cells.is_null())
                return np.full(len(cells), np.nan), np.where(absent, Seen.MISSING, Seen.WORD)
            values, seen = _typed(cells), None
        else:
            if self._options.na_values:
                cells = pc.if_else(pc.is_in(tidy(cells, "NFC"), value_set=self._na_text), None, cells)
            values, seen = self._numbers(cells, rule) if rule.kind == "numeric" else self._dates(cells, rule)
        absent = np.isinf(values)
        if rule.kind == "numeric" and self._options.na_values:
            absent |= np.isin(values, self._na_numbers)
        values[absent] = np.nan
        if seen is not None:
            seen[absent] = Seen.MISSING
        return values, seen

    def _mixed(self, text: pa.Array, numbers: pa.Array, rule: Rule) -> Coded:
        """Cells that are numbers in the file stay numbers, whatever the decimal mark of its text."""
        if rule.kind != "numeric":
            return self.read(text, rule)
        values, seen = self.read(pc.if_else(numbers.is_valid(), None, text), rule)
        stored = self.read(numbers, rule)[0]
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
        values, seen = read_numbers(distinct, rule.decimal, strict=self._options.decimal is not None)
        if (words := seen == Seen.WORD).any():
            strict = self._options.date_order is not None
            seen[words] = read_dates(distinct.filter(words), rule.date_order, strict)[1]
        return values[indices], seen[indices]

    def _dates(self, text: pa.Array, rule: Rule) -> Coded:
        for zone in (None, "UTC"):
            if (instants := cast_or_none(text, pa.timestamp("us", zone))) is not None:
                return _typed(instants), None
        distinct, indices = _distinct(text)
        values, seen = read_dates(distinct, rule.date_order, strict=self._options.date_order is not None)
        return values[indices], seen[indices]


def _typed(cells: pa.Array) -> np.ndarray:
    return code_table(pa.table({"": cells}), [Column("", "numeric")])[:, 0]


def _distinct(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    encoded = text.dictionary_encode(null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()
