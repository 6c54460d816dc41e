"""Each column's rule: as declared or pinned, else from its stored type, else by a vote of its cells."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats._data.cells.coding import Rule
from dpstats._data.cells.text import DATES, WORDS, Seen
from dpstats._data.cells.votes import (
    MARGIN,
    Form,
    candidates,
    date_order_by_vote,
    decimal_by_vote,
    filled,
    form_by_vote,
)
from dpstats._data.sample import Storage
from dpstats._data.views import View
from dpstats.errors import DataError
from dpstats.extension import Column, Kind
from dpstats_pipeline._sources.pins import Pin
from dpstats_pipeline._sources.table import Table
from dpstats_pipeline._staging.coding import BatchCoder
from dpstats_pipeline._staging.scan import Scan, lists_in

EITHER = {"numeric": [Seen.EITHER_POINT, Seen.EITHER_COMMA], "datetime": [Seen.EITHER_ORDER]}


@dataclass(frozen=True)
class Known:
    """What is known of a column before any cell is read."""

    declared: frozenset[Kind]
    types: frozenset[tuple[Kind | None, Storage]]  # One for each way in which some source stores it.
    pin: Pin | None

    def __or__(self, other: "Known") -> "Known":
        return Known(self.declared | other.declared, self.types | other.types, self.pin or other.pin)

    @property
    def has_text(self) -> bool:
        return any(kind is None or storage == "text" for kind, storage in self.types)

    @property
    def kind(self) -> Kind | None:
        """None if it is for the cells to say."""
        typed = {kind for kind, storage in self.types if kind and storage != "text"}
        if self.declared or "categorical" in typed:
            return next(iter(self.declared), "categorical")
        return typed.pop() if len(typed) == 1 and not self.has_text else None

    @property
    def pinned(self) -> Pin | None:
        return self.pin if self.pin and self.kind in (None, self.pin.kind) else None


class Evidence:
    """What one table says about the columns that are read from it."""

    def __init__(self, table: Table, columns: Sequence[str], units: Sequence[str] = ()) -> None:
        self.table, self.options = table, table.options
        self.names = list(map(table.spelled, columns))
        positions = [-1 if isinstance(name, View) else table.index.find(name) for name in columns]
        unit_positions = {at for at in map(table.index.get, units) if at is not None}
        declared: dict[int, Kind] = table.declared | dict.fromkeys(unit_positions, "categorical")
        self.is_unit = [at in unit_positions for at in positions]
        parts, pins = table.parts(self.names), self.options.pins
        self.known = [
            Known(frozenset(filter(None, [declared.get(at)])), frozenset(types), pins.of(name))
            for at, name, *types in zip(positions, self.names, *(part.types for part in parts), strict=True)
        ]
        self.scan = Scan(parts, table.options)
        self.rules: list[Rule] = []  # Those of the last pass.
        # As of the last pass, or else of the first rows.
        self.counts = np.zeros((len(columns), len(Seen)), np.int64)
        self.lists: dict[int, Counter[int]] = defaultdict(Counter)
        self._open = [
            at
            for at, one in enumerate(self.known)
            if not one.pinned
            and one.kind != "categorical"
            and (one.has_text or not one.kind or table.first.has_embeddings)
        ]
        if self._open and (batch := parts[0].head()) is not None:
            BatchCoder([Rule("numeric", thorough=True)] * len(columns), self.options).code(batch, self.counts)
            self.lists |= lists_in(batch, self.counts)
        self._has_semicolons = table.first.details.get("delimiter") == ";"  # They suggest decimal commas.
        self._thorough = self._has_semicolons and not self.counts[:, Seen.POINT].any()

    @property
    def unsettled(self) -> list[int]:
        """The columns whose rule only a pass over their cells can give."""
        given: dict[Kind | None, str | None] = {
            "numeric": self.options.decimal,
            "datetime": self.options.date_order,
            None: None,
        }
        return [at for at in self._open if at in self.lists or not given[self.known[at].kind]]

    @property
    def ambiguous(self) -> list[int]:
        """The columns in which some cell has two readings."""
        return np.flatnonzero(self.counts[:, [*EITHER["numeric"], *EITHER["datetime"]]].any(axis=1)).tolist()

    def learn(self, rules: list[Rule]) -> None:
        """Take in the counts of a full pass."""
        self.counts, self.lists, self.rules = self.scan.counts, self.scan.lists, rules

    def propose(self, verdict: "Verdict") -> list[Rule]:
        """The verdict's rules, with the conventions that this table's counts so far call for."""
        parsed = [rule.kind != "categorical" for rule in verdict.rules]
        self._most = self.counts[parsed].max(axis=0, initial=0)
        self._thorough |= bool(self._most[[Seen.COMMA, Seen.EITHER_COMMA]].any())
        ambiguous = set(self.ambiguous)
        rules, made = [], dict[tuple[Rule, str, str, bool], Rule]()
        for at, rule in enumerate(verdict.rules):
            pin = self.known[at].pinned
            decimal, order = pin[2:] if pin else self.conventions(at) if at in ambiguous else (None, None)
            decimal = self.options.decimal or (rule.kind == "numeric" and decimal) or "."
            order = self.options.date_order or (rule.kind == "datetime" and order) or "dmy"
            thorough = self._thorough and rule.kind == "numeric" and not (pin or self.options.decimal)
            if (key := (rule, decimal, order, thorough)) not in made:
                made[key] = replace(rule, decimal=decimal, date_order=order, thorough=thorough)
            rules.append(made[key])
        return rules

    def conventions(self, column: int) -> tuple[str | None, str | None]:
        """The decimal mark and the date order that its cells show. None is unclear."""
        looks = self.counts[column]
        decimal = decimal_by_vote(looks, self._most, not self._has_semicolons) if self._thorough else "."
        return decimal, date_order_by_vote(looks, self._most)

    def pin(self, verdict: "Verdict") -> None:
        """A job keeps what it first saw, so that no later record has a say in it."""
        for at in self._open if self.counts.any() else ():
            rule, (decimal, order) = verdict.rules[at], self.conventions(at)
            if self.known[at].kind is None and filled(self.counts[at]) < MARGIN:
                rule = Rule("categorical")  # Whatever it comes to hold can be read as that.
            self.options.pins.add(self.names[at], Pin(rule.kind, rule.length, decimal or "", order or ""))


@dataclass(frozen=True)
class Verdict:
    rules: list[Rule]  # Without the conventions, which each table has of its own.
    known: list[Known]
    unclear: list[int]  # The columns whose cells gave no clear vote.

    @property
    def inferred(self) -> bool:
        return any(one.kind is None for one in self.known)

    def columns(self, names: Sequence[str]) -> list[Column]:
        return [one for name, rule in zip(names, self.rules, strict=True) for one in rule.columns(name)]


def decide_kinds(tables: Sequence[Evidence]) -> Verdict:
    """One kind for each column, the same in every table."""
    counts, (first, *others) = np.sum([table.counts for table in tables], axis=0), tables
    spells_gaps = any(source.spells_gaps for one in tables for source in one.table.sources)
    verdict, made = Verdict([], [], []), dict[object, tuple[Rule, bool]]()
    for at, known in enumerate(first.known):
        for table in others:
            known |= table.known[at]
        if len(known.declared) > 1:
            both = " and ".join(sorted(known.declared))
            raise DataError(f"Column {first.names[at]!r} is declared both {both}. Declare one kind.")
        lists = sum((table.lists[at] for table in tables if at in table.lists), Counter[int]())
        if (key := (known, counts[at].tobytes(), *lists.items(), first.is_unit[at])) not in made:
            (kind, length), is_clear = _form(known, counts[at], lists)
            storages = {storage for _, storage in known.types}
            coarse: Storage = "boolean" if kind == "categorical" else "float32"
            storage: Storage = (
                coarse if coarse in storages else "text" if not (known.kind or known.pinned) else ""
            )
            rule = Rule(
                kind, length=length, is_unit=first.is_unit[at], storage=storage, spells_gaps=spells_gaps
            )
            made[key] = rule, is_clear
        verdict.rules.append(made[key][0])
        verdict.known.append(known)
        verdict.unclear.extend([] if made[key][1] else [at])
    return verdict


def _form(known: Known, looks: np.ndarray, lists: Counter[int]) -> tuple[Form, bool]:
    """With whether it is clear."""
    if pin := known.pinned:
        return (pin.kind, pin.length), True
    if known.kind == "numeric":  # Only the length of any lists is open.
        looks = np.where(np.isin(np.arange(len(Seen)), [*DATES, *WORDS, Seen.PLACEHOLDER]), 0, looks)
        commonest = max(candidates(looks, lists).items(), key=lambda one: one[1])[0]
        is_clear = form_by_vote(looks, lists, "numeric") == commonest
        return commonest if is_clear or filled(looks) >= MARGIN else ("numeric", 0), is_clear
    if known.kind:
        return (known.kind, 0), True
    form = form_by_vote(looks, lists, min(kind or "numeric" for kind, _ in known.types))
    return form or ("categorical", 0), form is not None
