"""Each column's rule, from what is declared, the schema, and counts of what its cells look like.

The counts never change how a column of declared kind is read: one record must not move another's value.
There they can only raise an error, which asks for the decimal mark or the date order.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats._data.arrays.bookkeeping import is_bookkeeping
from dpstats._data.cells.coding import Rule
from dpstats._data.cells.text import DATES, NUMBERS, WORDS, Seen
from dpstats._data.names import fold
from dpstats.errors import DataError, Quote
from dpstats.extension import Column, Kind
from dpstats_pipeline._sources.faults import ReadingWarning
from dpstats_pipeline._sources.table import Part, Table
from dpstats_pipeline._staging.coding import BatchCoder
from dpstats_pipeline._staging.emptiness import is_empty
from dpstats_pipeline._staging.scan import Scan, list_length

_NOUNS = {"numeric": "a number", "datetime": "a date"}
_CONVENTIONS = [Seen.POINT, Seen.COMMA, Seen.DAY_FIRST, Seen.MONTH_FIRST]


class Evidence:
    """What one table says about the columns that are read from it."""

    def __init__(self, table: Table, columns: Sequence[str], units: Sequence[str] = ()) -> None:
        self.table, self.options = table, table.options
        positions = [table.index.find(name) for name in columns]
        self.names = [table.names[at] for at in positions]
        declared = dict(table.declared)
        unit_positions = {at for at in map(table.index.get, units) if at is not None}
        declared |= dict.fromkeys(unit_positions, "categorical")
        self._is_unit = [at in unit_positions for at in positions]
        self.declared: list[Kind | None] = [declared.get(at) for at in positions]
        self._parts = parts = table.parts(self.names)
        self.stored = [set(kinds) for kinds in zip(*(part.kinds for part in parts), strict=True)]
        self._has_semicolons = table.first.details.get("delimiter") == ";"
        self.scan = Scan(parts, table.options, self._has_semicolons)
        self._survey_rule = Rule(
            "numeric", self.options.decimal or ".", self.options.date_order or "dmy", True
        )
        # All the columns of the first rows: one may show the conventions that another leaves open.
        head = np.zeros((len(table.names), len(Seen)), np.int64)
        times = Counter([*table.names, *table.first.nested])
        readable = [at for at, name in enumerate(table.names) if times[name] == 1]
        first = Part(table.first, [table.names[at] for at in readable])
        lengths = {}
        if (None in first.kinds or table.first.has_embeddings) and (batch := first.head()) is not None:
            rules = [self._survey_rule if kind is None else Rule(kind) for kind in first.kinds]
            seen = head[readable]
            BatchCoder(rules, self.options).code(batch, seen)
            head[readable] = seen
            lengths = {
                readable[at]: list_length(batch, at) for at in np.flatnonzero(seen[:, Seen.LIST]).tolist()
            }
        # By column: the length of the first list that it showed.
        self.lengths = {column: lengths[at] for column, at in enumerate(positions) if at in lengths}
        self.ragged: set[int] = set()  # The columns in which other cells proved not to have that length.
        usable = head[:, WORDS].sum(axis=1) == 0
        usable[[at for at, kind in declared.items() if kind == "categorical"]] = False
        self._house = head[usable].any(axis=0)
        self.counts = head[positions]  # As of the last pass in which each column was numbers or dates.
        self.rules: list[Rule] = []  # Those of the last pass.

    def learn(self, rules: list[Rule]) -> None:
        """Take in the counts of a full pass."""
        parsed = np.array([rule.kind != "categorical" for rule in rules])
        self.counts[parsed], self.rules = self.scan.counts[parsed], rules
        self.lengths = self.scan.lengths | self.lengths
        self.ragged |= {at for at, rule in enumerate(rules) if rule.length and self.counts[at, Seen.LIST]}

    def filled_kinds(self, column: int) -> set[Kind | None]:
        """The stored kinds of a column, in the sources where it has any value."""
        name, kinds = self.names[column], set()
        for part in self._parts:
            kind = part.kinds[column]
            if kind not in kinds and (kind is None or not is_empty([part.source], name)):
                kinds.add(kind)
        return kinds

    def propose(self, verdict: "Verdict") -> list[Rule]:
        """The rules that the counts so far call for."""
        kinds, fixed = verdict.kinds, verdict.fixed
        parsed = np.array([kind != "categorical" for kind in kinds])
        house = self._house | self.counts[parsed].any(axis=0)
        unshown = self._has_semicolons and house[Seen.EITHER_POINT] and not house[Seen.POINT]
        thorough = (
            bool(house[Seen.COMMA] or house[Seen.EITHER_COMMA] or unshown) and self.options.decimal is None
        )
        thorough |= any(rule.thorough for rule in self.rules)
        # A column's own cells speak first, and the rest of the table where they are silent.
        own = self.counts[:, _CONVENTIONS].reshape(-1, 2, 2) > 0
        self._shown = np.where(own.any(axis=2, keepdims=True), own, house[_CONVENTIONS].reshape(2, 2))
        second = (self._shown[:, :, 1] & ~self._shown[:, :, 0] & ~np.array(fixed)[:, None]).tolist()
        rules: dict[tuple[Kind, bool, bool], Rule] = {}
        keys = [(kind, comma, month) for kind, (comma, month) in zip(kinds, second, strict=True)]
        for kind, comma, month in set(keys):
            rule = Rule(kind)
            if kind == "numeric":
                rule = Rule(kind, self.options.decimal or ".,"[comma], thorough=thorough)
            elif kind == "datetime":
                rule = Rule(kind, date_order=self.options.date_order or ("dmy", "mdy")[month])
            rules[kind, comma, month] = rule
        return [
            Rule(key[0], length=length, is_unit=is_unit) if length or is_unit else rules[key]
            for key, length, is_unit in zip(keys, verdict.lengths, self._is_unit, strict=True)
        ]

    def ragged_lists(self) -> Iterator[DataError]:
        """Lists that differ in length. To read some as missing would let one cell decide about the others."""
        for column in sorted(self.ragged):
            if length := self.rules[column].length:
                cell = self.scan.example(column, [Seen.LIST], self.rules[column])
                yield DataError(
                    f"{cell.place}: ",
                    Quote.of_cell(cell.text),
                    f" in column {self.names[column]!r} is not a list of {length} numbers, as another cell "
                    "is. Nested lists are tested only if all have one length. Mend the cells, or leave the "
                    "column out with --columns.",
                )

    def refuse_ambiguity(self, fixed: Sequence[bool]) -> None:
        """Stop at a cell with two readings, unless the table shows which one is meant."""
        either = self.counts[:, [Seen.EITHER_POINT, Seen.EITHER_COMMA, Seen.EITHER_ORDER]].tolist()
        for column in np.flatnonzero(np.any(either, axis=1)).tolist():
            rule, (points, commas, dates) = self.rules[column], either[column]
            (point, comma), (day, month) = self._shown[column]
            looks = []
            if rule.kind == "numeric":
                # Semicolons suggest decimal commas, where no number shows either mark.
                unsure = (fixed[column] or point) if comma else not point and self._has_semicolons
                if commas and (fixed[column] or point == comma):
                    looks.append(Seen.EITHER_COMMA)
                if points and unsure:
                    looks.append(Seen.EITHER_POINT)
                advice = "a decimal or thousands. Pass --decimal . or --decimal , (the decimal mark)."
            elif rule.kind == "datetime":
                if dates and (fixed[column] or day == month):
                    looks.append(Seen.EITHER_ORDER)
                advice = "day first or month first. Pass --date-order dmy or --date-order mdy."
            if looks:
                cell = self.scan.example(column, looks, rule)
                raise DataError(
                    f"{cell.place}: ",
                    Quote.of_cell(cell.text),
                    f" in column {self.names[column]!r} may be {advice}",
                )

    def doubts(self, fixed: Sequence[bool]) -> Iterator[ReadingWarning]:
        """Readings that are allowed, but that the operator should hear of."""
        numbers, dates, words = (self.counts[:, looks].sum(axis=1) for looks in (NUMBERS, DATES, WORDS))
        for column, rule in enumerate(self.rules):
            name, counts = self.names[column], self.counts[column]
            if is_bookkeeping(name) and not rule.is_unit:
                yield ReadingWarning(
                    f"Column {name!r} looks like its writer's own, by which any two exports differ. Leave it "
                    "out with --columns."
                )
            if (fixed[column] or rule.length) and rule.kind != "categorical":
                looks = [*WORDS, *(DATES if rule.kind == "numeric" else NUMBERS)]
                if lost := counts[looks].sum():
                    cell = self.scan.example(column, looks, rule)
                    yield ReadingWarning(
                        f"{cell.place}: ",
                        Quote(f"{cell.text!r} in column {name!r}", "a cell", (cell.text,)),
                        f" is not {'a list of numbers' if rule.length else _NOUNS[rule.kind]}, so it is "
                        f"missing ({lost:,} such in all). If that is right, list it in --na-values.",
                    )
            elif not fixed[column] and rule.kind == "categorical":
                kind = "numeric" if numbers[column] >= dates[column] else "datetime"
                usual, odd = max(numbers[column], dates[column]), min(numbers[column], dates[column])
                odd += words[column]
                if None in self.stored[column] and odd and usual + counts[Seen.MEASURE] >= odd:
                    looks = [*WORDS, *(DATES if kind == "numeric" else NUMBERS)]
                    survey = replace(self._survey_rule, thorough=False, length=self.lengths.get(column, 0))
                    cell = self.scan.example(column, looks, survey)
                    remedy = f"Pass --kinds '{name}={kind}' to read such cells as missing"
                    if 2 * counts[Seen.MEASURE] > odd:
                        remedy = "Move the unit from the cells to the header"
                    yield ReadingWarning(
                        f"{cell.place}: ",
                        Quote.of_cell(cell.text),
                        f" is not {_NOUNS[kind]}, so column {name!r} is read as "
                        f"categories. {remedy}, or pass --categorical {name!r} if that is right.",
                    )
                elif self.scan.looks_ordered[column] and fold(name) != fold(self.options.date_column or ""):
                    yield ReadingWarning(
                        Quote(f"Column {name!r}", "A column", (name,)),
                        f" of {self.table} holds text that looks like numbers, times or lists, but it is "
                        "compared as categories, which have no order. Declare it numeric or datetime with "
                        "--kinds, or rewrite its cells as plain numbers or ISO 8601 dates, or pass "
                        "--categorical if that is right.",
                    )


@dataclass(frozen=True)
class Verdict:
    kinds: list[Kind]
    fixed: list[bool]  # Declared in some table.
    lengths: list[int]  # 0 but for embeddings.
    inferred: bool
    doubts: list[str]

    def columns(self, names: Sequence[str]) -> list[Column]:
        described = map(Column, names, self.kinds, self.lengths)
        return [one for column in described for one in column.repeated()]


def decide_kinds(tables: Sequence[Evidence]) -> Verdict:
    """One kind for each column, the same in every table."""
    counts = np.sum([table.counts for table in tables], axis=0)
    shown = np.stack([counts[:, looks].any(axis=1) for looks in (NUMBERS, DATES, WORDS)], axis=1).tolist()
    kinds: list[Kind] = []
    fixed, lengths, inferred, doubts = [], [], False, []
    for column, (name, (numbers, dates, words)) in enumerate(zip(tables[0].names, shown, strict=True)):
        declared = {kind for table in tables if (kind := table.declared[column])}
        stored = set().union(*(table.stored[column] for table in tables))
        length = next((table.lengths[column] for table in tables if column in table.lengths), 0)
        fixed.append(bool(declared))
        if {*declared, *stored} >= {"numeric", "datetime"} or (
            not declared and _may_clash(stored, (numbers, dates, words))
        ):
            stored = set().union(*(table.filled_kinds(column) for table in tables)) or {None}
            inferred |= not declared
        if len(declared) > 1 or (not declared and "datetime" in stored and len(stored - {None}) > 1):
            both = " and ".join(sorted(map(str, declared or stored - {None})))
            raise DataError(f"Column {name!r} is both {both}. Give it one kind with --kinds.")
        if declared:
            kind = declared.pop()
            if {kind, *stored} >= {"numeric", "datetime"}:
                raise DataError(
                    f"Column {name!r} is declared {kind}, but its file stores another kind: numbers and "
                    "dates cannot be compared. Convert the column, or change the declaration."
                )
        else:
            numbers, dates = numbers or "numeric" in stored, dates or "datetime" in stored
            ragged = "numeric" not in stored and any(column in table.ragged for table in tables)
            mixed = words or "categorical" in stored or ((numbers or length) and dates) or ragged
            kind = "categorical" if mixed else "datetime" if dates else "numeric"
            inferred |= None in stored
            if mixed and len(tables[0].stored[column]) + len(tables) > 2:
                doubts += _disagreement(tables, column, stored)
        kinds.append(kind)
        lengths.append(length if kind == "numeric" else 0)
    return Verdict(kinds, fixed, lengths, inferred, doubts)


def _may_clash(stored: set[Kind | None], shown: tuple[bool, bool, bool]) -> bool:
    """Whether stored kinds differ from one another, or from the numbers, dates and words that text shows."""
    kinds = ("numeric", "datetime", "categorical")
    known = stored - {None}
    return (
        bool(known)
        and len(
            known | {kind for kind, is_shown in zip(kinds, shown, strict=True) if is_shown and None in stored}
        )
        > 1
    )


def _disagreement(tables: Sequence[Evidence], column: int, filled: set[Kind | None]) -> list[str]:
    """A doubt if a column that is now categories holds only numbers, or only dates, in some table or file."""
    for table in tables:
        counts, stored = table.counts[column], table.stored[column] & filled
        parsed = counts[NUMBERS].any() != counts[DATES].any() and not counts[WORDS].any()
        if stored & {"numeric", "datetime"} or (stored == {None} and parsed):
            name = table.names[column]
            return [
                f"Column {name!r} holds numbers or dates in {table.table} but not in every file, so it is "
                f"read as categories. Declare its kind with --kinds '{name}=KIND'."
            ]
    return []
