"""How a frame's columns are read: by their types, or where those leave it open by a vote of the cells."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.coding import Coder, Rule, count_lists, kind_of, plain_cells, storage_of
from dpstats._data.cells.embeddings import is_embedding
from dpstats._data.cells.text import Seen
from dpstats._data.cells.votes import MARGIN, date_order_by_vote, decimal_by_vote, form_by_vote
from dpstats._data.names import NameIndex
from dpstats._data.sample import Column
from dpstats._execution.work import Sums
from dpstats.errors import DataError

_SURVEY = Rule("numeric", thorough=True)


def open_columns(schema: pa.Schema, unit: str | None) -> list[int]:
    unit_at = None if unit is None else NameIndex(schema.names, "the frame").get(unit)
    return [
        at
        for at, field in enumerate(schema)
        if at != unit_at and (storage_of(field.type) == "text" or is_embedding(field.type))
    ]


def survey(table: pa.Table | pa.RecordBatch, positions: Iterable[int]) -> Sums:
    """Counts that add up over a frame's parts: of looks by column, and of lists by column and length."""
    found: Sums = {}
    for at in positions:
        cells, lists = table.column(at), Counter[int]()
        found[at] = np.zeros(len(Seen), np.int64)
        for chunk in map(plain_cells, cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]):
            distinct, counts = (chunk, None) if is_embedding(chunk.type) else pc.value_counts(chunk).flatten()
            looks = np.bincount(Coder().looks(distinct, _SURVEY), counts, len(Seen)).astype(np.int64)
            found[at] += looks
            lists += count_lists(chunk) if looks[Seen.LIST] else Counter()
        found |= {(at, length): np.array(count) for length, count in lists.items()}
    return found


def frame_rules(schema: pa.Schema, votes: Sums, name: str, unit: str | None) -> list[Rule]:
    """The `unit` column always holds identifiers. `votes` are the `survey` of all the frame's rows."""
    index = NameIndex(schema.names, name)
    index.require_distinct("Rename or drop one.", schema.names)
    unit_at, lists = None if unit is None else index.get(unit), {at: Counter[int]() for at in votes}
    for at, length in (key for key in votes if isinstance(key, tuple)):
        lists[at][length] = int(votes[at, length])
    rules = []
    for at, field in enumerate(schema):
        rule = (
            Rule("categorical", is_unit=True)
            if at == unit_at
            else Rule(kind_of(field), storage=storage_of(field.type))
        )
        if at in votes:
            rule = _voted(rule, votes[at], lists[at], f"Column {field.name!r} of {name}")
        rules.append(rule)
    return rules


def _voted(rule: Rule, looks: np.ndarray, lists: Counter[int], column: str) -> Rule:
    form = form_by_vote(looks, lists, rule.kind)
    if form is None and looks[Seen.NUMBER :].sum() < MARGIN:
        raise DataError(
            f"{column} has one filled cell, too few to tell its kind. Convert it, or leave it out."
        )
    if rule.storage != "text" and (form is None or form[0] == "categorical"):
        raise DataError(
            f"{column} holds nested lists that do not have one length. Mend them, or leave it out."
        )
    if form is None:
        raise DataError(
            f"{column} mixes numbers or dates with other text, so its kind is unclear. Convert it: in "
            "pandas, with to_numeric or to_datetime and errors='coerce', or with astype('category')."
        )
    kind, length = form
    decimal, order = decimal_by_vote(looks, looks), date_order_by_vote(looks, looks)
    if kind == "numeric" and decimal is None and looks[[Seen.EITHER_POINT, Seen.EITHER_COMMA]].any():
        raise DataError(
            f"{column} holds text such as 1,234, which may be a decimal or thousands. Convert it to numbers."
        )
    if kind == "datetime" and order is None and looks[Seen.EITHER_ORDER]:
        raise DataError(
            f"{column} holds text such as 01/02/2024, which may be day first or month first. Convert it to "
            "dates."
        )
    return replace(rule, kind=kind, length=length, decimal=decimal or ".", date_order=order or "dmy")


def columns_of(schema: pa.Schema, rules: Iterable[Rule]) -> tuple[Column, ...]:
    return tuple(one for name, rule in zip(schema.names, rules, strict=True) for one in rule.columns(name))
