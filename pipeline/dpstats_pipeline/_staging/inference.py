"""Each column's rule, from what is declared, the schema, and counts of what its cells look like.

The counts never change how a column of declared kind is read: one record must not move another's value.
There they can only raise an error, which asks for the decimal mark or the date order.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats.errors import DataError, Quote
from dpstats.extension import DATES, NUMBERS, WORDS, Kind, Rule, Seen
from dpstats_pipeline._sources.source import ReadingWarning
from dpstats_pipeline._sources.table import Part, Table
from dpstats_pipeline._staging.coding import BatchCoder
from dpstats_pipeline._staging.scan import Scan

_NOUNS = {"numeric": "a number", "datetime": "a date"}
_CONVENTIONS = [Seen.POINT, Seen.COMMA, Seen.DAY_FIRST, Seen.MONTH_FIRST]


class Evidence:
    """What one table says about the columns that are read from it."""

    def __init__(self, table: Table, columns: Sequence[str], unit: str | None) -> None:
        self.table, self.options = table, table.options
        positions = [table.index.find(name) for name in columns]
        self.names = [table.names[at] for at in positions]
        declared = dict(table.declared)
        if unit is not None:
            declared[table.index.find(unit)] = "categorical"
        self.declared: list[Kind | None] = [declared.get(at) for at in positions]
        parts = table.parts(self.names)
        self.stored = [set(kinds) for kinds in zip(*(part.kinds for part in parts), strict=True)]
        self.scan = Scan(parts, table.options)
        self._has_semicolons = table.first.details.get("delimiter") == ";"
        self._survey_rule = Rule(
            "numeric", self.options.decimal or ".", self.options.date_order or "dmy", True
        )
        # All the columns of the first rows: one may show the conventions that another leaves open.
        head = np.zeros((len(table.names), len(Seen)), np.int64)
        first = Part(table.first, table.names)
        if None in first.kinds and (batch := first.head()) is not None:
            rules = [self._survey_rule if kind is None else Rule(kind) for kind in first.kinds]
            BatchCoder(rules, self.options).code(batch, head)
        usable = head[:, WORDS].sum(axis=1) == 0
        usable[[at for at, kind in declared.items() if kind == "categorical"]] = False
        self._house = head[usable].any(axis=0)
        self.counts = head[positions]  # As of the last pass in which each column was numbers or dates.
        self.rules: list[Rule] = []  # Those of the last pass.

    def learn(self, rules: list[Rule]) -> None:
        """Take in the counts of a full pass."""
        parsed = np.array([rule.kind != "categorical" for rule in rules])
        self.counts[parsed], self.rules = self.scan.counts[parsed], rules

    def propose(self, kinds: Sequence[Kind], fixed: Sequence[bool]) -> list[Rule]:
        """The rules that the counts so far call for. `fixed` marks the columns of declared kind."""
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
        return [rules[key] for key in keys]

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
            if fixed[column] and rule.kind != "categorical":
                looks = [*WORDS, *(DATES if rule.kind == "numeric" else NUMBERS)]
                if lost := counts[looks].sum():
                    cell = self.scan.example(column, looks, rule)
                    yield ReadingWarning(
                        f"{cell.place}: ",
                        Quote(f"{cell.text!r} in column {name!r}", "a cell", (cell.text,)),
                        f" is not {_NOUNS[rule.kind]}, so it is missing ({lost:,} such in all). "
                        "If that is right, list it in --na-values.",
                    )
            elif not fixed[column] and rule.kind == "categorical":
                kind = "numeric" if numbers[column] >= dates[column] else "datetime"
                usual, odd = max(numbers[column], dates[column]), min(numbers[column], dates[column])
                odd += words[column]
                if None in self.stored[column] and odd and usual + counts[Seen.MEASURE] >= odd:
                    looks = [*WORDS, *(DATES if kind == "numeric" else NUMBERS)]
                    cell = self.scan.example(column, looks, replace(self._survey_rule, thorough=False))
                    remedy = f"Pass --kinds '{name}={kind}' to read such cells as missing"
                    if 2 * counts[Seen.MEASURE] > odd:
                        remedy = "Move the unit from the cells to the header"
                    yield ReadingWarning(
                        f"{cell.place}: ",
                        Quote.of_cell(cell.text),
                        f" is not {_NOUNS[kind]}, so column {name!r} is read as "
                        f"categories. {remedy}, or pass --categorical {name!r} if that is right.",
                    )


@dataclass(frozen=True)
class Verdict:
    kinds: list[Kind]
    fixed: list[bool]  # Declared in some table.
    inferred: bool
    doubts: list[str]


def decide_kinds(tables: Sequence[Evidence]) -> Verdict:
    """One kind for each column, the same in every table."""
    counts = np.sum([table.counts for table in tables], axis=0)
    shown = np.stack([counts[:, looks].any(axis=1) for looks in (NUMBERS, DATES, WORDS)], axis=1).tolist()
    kinds: list[Kind] = []
    fixed, inferred, doubts = [], False, []
    for column, (name, (numbers, dates, words)) in enumerate(zip(tables[0].names, shown, strict=True)):
        declared = {kind for table in tables if (kind := table.declared[column])}
        stored = set().union(*(table.stored[column] for table in tables))
        fixed.append(bool(declared))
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
            mixed = words or "categorical" in stored or (numbers and dates)
            kind = "categorical" if mixed else "datetime" if dates else "numeric"
            inferred |= None in stored
            if mixed and len(tables[0].stored[column]) + len(tables) > 2:
                doubts += _disagreement(tables, column)
        kinds.append(kind)
    return Verdict(kinds, fixed, inferred, doubts)


def _disagreement(tables: Sequence[Evidence], column: int) -> list[str]:
    """A doubt if a column that is now categories holds only numbers, or only dates, in some table or file."""
    for table in tables:
        counts, stored = table.counts[column], table.stored[column]
        parsed = counts[NUMBERS].any() != counts[DATES].any() and not counts[WORDS].any()
        if stored & {"numeric", "datetime"} or (stored == {None} and parsed):
            name = table.names[column]
            return [
                f"Column {name!r} holds numbers or dates in {table.table} but not in every file, so it is "
                f"read as categories. Declare its kind with --kinds '{name}=KIND'."
            ]
    return []
