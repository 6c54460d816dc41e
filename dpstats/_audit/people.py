"""A table of people as a mechanism's input: the people who strain a release most, added or removed."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.names import NameIndex
from dpstats._values import column_name
from dpstats.errors import DataError, OptionError

_MANY_ROWS = 200
_MOST_GROUPS = 200  # A column with more values is no key of a release.
_MOST_COLUMNS = 6  # Every neighbour takes its share of the search.


class People:
    """`neighbours` are tables of the type of `data`, by how each differs from it."""

    def __init__(self, data: Any, unit: Any) -> None:
        if unit is None:
            raise OptionError("data is a table, so give its unit: the column that identifies a person.")
        stored = _arrow(data)
        self._schema = stored.schema
        table = self._table = stored.cast(pa.schema(map(_widened, stored.schema)))
        self._unit = table.column_names[NameIndex(table.column_names, "data").find(column_name("unit", unit))]
        if not len(table):
            raise DataError("data needs at least one row.")
        if lacking := table[self._unit].null_count:
            raise DataError(
                f"{self._unit} is missing in {lacking:,} of the {len(table):,} rows of data. Drop those "
                "rows, or fill it in."
            )
        for field in table.schema:
            if pa.types.is_dictionary(field.type) and _is_extension(field.type.value_type):
                raise DataError(
                    f"The categories of {field.name!r} must be text or numbers. Convert them to text."
                )
        others = [name for name in table.column_names if name != self._unit]
        self._numbers = [name for name in others if _is_number(table[name].type)]
        # In a small table every column of whole numbers looks like a key, so those come last.
        self.keys = tuple(sorted(filter(self._is_key, others), key=self._numbers.__contains__))
        tried = {*self.keys[:_MOST_COLUMNS], *self._numbers[:_MOST_COLUMNS]}
        untried = ", ".join(name for name in others if name not in tried)
        self.notes = [
            f"No unusual value was tried in {untried}. Keep only the columns that the release reads."
        ] * bool(untried)
        rebuilt = _rebuilder(data)
        self.data = rebuilt(stored)  # So that the two inputs differ in nothing else, such as an index.
        changed = *self._added(), *self._removed()
        self.neighbours = {words: rebuilt(one.cast(self._schema)) for words, one in changed}

    def _is_key(self, name: str) -> bool:
        kind = self._table[name].type
        return (
            not (pa.types.is_floating(kind) or pa.types.is_nested(kind) or _is_extension(kind))
            and len(self._table[name].unique()) <= _MOST_GROUPS
        )

    def _added(self) -> Iterator[tuple[str, pa.Table]]:
        table, who = self._table, f"B adds one {self._unit}"
        # Its rows hold the largest values that there are, which are surely within any bounds.
        usual = {name: pc.max(table[name]).as_py() for name in self._numbers}
        yield f"{who} with one row", self._with(1, usual)
        yield f"{who} with {_MANY_ROWS} rows", self._with(_MANY_ROWS, usual)
        for name in self.keys[:_MOST_COLUMNS]:
            groups = table[name].drop_null().unique().to_pylist()
            if groups[1:]:
                yield (
                    f"{who} with a row in each of the {len(groups)} groups of {name}",
                    self._with(len(groups), usual | {name: groups}),
                )
            if (new := _unseen(table[name])) is not None:
                yield f"{who} with the new {name} {new!r}", self._with(1, usual | {name: new})
        for name in self._numbers[:_MOST_COLUMNS]:
            kind = self._schema.field(name).type
            for value in (*_extremes(table[name], kind), *[None] * pa.types.is_floating(kind)):
                yield (
                    f"{who} whose {name} is {'missing' if value is None else f'{value:,.12g}'}",
                    self._with(1, usual | {name: value}),
                )

    def _with(self, rows: int, values: dict[str, Any]) -> pa.Table:
        """One more person, whose rows are the table's fullest but for `values`."""
        table = self._table
        own = table.take([int(np.argmin(np.sum([one.is_null() for one in table.columns], 0)))] * rows)
        person = _unseen(table[self._unit], is_unit=True)
        if person is None:
            raise DataError(f"The unit {self._unit!r} must hold whole numbers or text.")
        for name, value in (values | {self._unit: person}).items():
            cells = pa.array(value if isinstance(value, list) else [value] * rows, table[name].type)
            own = own.set_column(table.column_names.index(name), table.schema.field(name), cells)
        return pa.concat_tables([table, own]).combine_chunks()

    def _removed(self) -> Iterator[tuple[str, pa.Table]]:
        table, people = self._table, self._table[self._unit]
        rows = {"the most rows": _first_of(people, np.argmax)}
        rows |= {
            f"the rarest {name}": _first_of(table[name], np.argmin) for name in self.keys[:_MOST_COLUMNS]
        }
        rows |= {
            f"the largest {name}": pc.sort_indices(table, [(name, "descending")])[0].as_py()
            for name in self._numbers[:_MOST_COLUMNS]
        }
        for person, words in {people[row].as_py(): words for words, row in reversed(rows.items())}.items():
            if len(rest := table.filter(pc.not_equal(people, person))):
                yield f"B lacks the {self._unit} with {words} ({self._unit} = {person})", rest


def by_cell(output: Any, keys: tuple[str, ...]) -> Any:
    """A release that is a table, as its cells by their groups. Of their order, only the first row counts."""
    if _library(output) == "polars" and hasattr(output, "collect"):
        output = output.collect()
    if _library(output) is None or not (hasattr(output, "columns") or hasattr(output, "to_frame")):
        return output
    index, columns = _columns(output)
    if index:
        own, cells = index, columns
    else:
        own = {name: one for name, one in columns.items() if any(map(_is_label, one))}
        # Whole numbers may be keys or sums. They are keys for as long as the rows need telling apart.
        for name in list(columns)[:-1]:
            if name in keys and not (own and _are_distinct(own)) and float not in map(type, columns[name]):
                own[name] = columns[name]
        cells = {name: one for name, one in columns.items() if name not in own}
    if not any(map(len, (index | columns).values())):
        return {}
    if not own or not _are_distinct(own):
        return output
    groups = [
        ", ".join(f"{key} {value}".strip() for key, value in zip(own, row, strict=True))
        for row in zip(*own.values(), strict=True)
    ]
    if not cells:
        return set(groups)
    return {"the first row": groups[0]} | {
        f"{name} for {group}": cell
        for name, one in cells.items()
        for group, cell in zip(groups, one, strict=True)
    }


def _columns(output: Any) -> tuple[dict[str, list[Any]], dict[str, list[Any]]]:
    """Those of its index, if that holds labels, and the others."""
    if _library(output) == "pyarrow":
        return {}, output.to_pydict()
    if _library(output) == "polars":
        return {}, (output.to_frame() if hasattr(output, "to_frame") else output).to_dict(as_series=False)
    if not hasattr(output, "index"):  # It is an index.
        output = output.to_frame(index=False)
    index, pairs = output.index, output.items() if output.ndim == 2 else [(output.name or "value", output)]
    names = index.names if any(index.names) or index.dtype.kind not in "iu" else []
    levels = [(name or "", index.get_level_values(at)) for at, name in enumerate(names)]
    return _listed(levels), _listed(pairs)


def _listed(pairs: Iterable[tuple[Any, Any]]) -> dict[str, list[Any]]:
    """Two columns of one name stay two."""
    listed: dict[str, list[Any]] = {}
    for name, cells in pairs:
        name = str(name)
        while name in listed:
            name += "'"
        listed[name] = cells.tolist()
    return listed


def _is_label(cell: Any) -> bool:
    return isinstance(cell, str | bool | date)


def _are_distinct(columns: dict[str, list[Any]]) -> bool:
    rows = list(map(str, zip(*columns.values(), strict=True)))
    return len(set(rows)) == len(rows)


def _library(value: Any) -> str | None:
    name = type(value).__module__.partition(".")[0]
    return name if name in ("pandas", "polars", "pyarrow") else None


def _arrow(data: Any) -> pa.Table:
    library = _library(data)
    if library is None or len(getattr(data, "shape", ())) != 2:
        raise OptionError(
            f"With a unit, data must be a data frame of pandas, Polars or Arrow, not a {type(data).__name__}."
        )
    try:
        if library == "pandas":
            return pa.Table.from_pandas(data.rename(columns=str), preserve_index=False)
        return data.to_arrow() if library == "polars" else pa.table(data)
    except (pa.ArrowException, ValueError) as error:
        cause = ". ".join(map(str, error.args))
        raise DataError(f"Each column of data needs one type and a name of its own. {cause}.") from None


def _rebuilder(data: Any) -> Callable[[pa.Table], Any]:
    if _library(data) == "polars":
        import polars

        return polars.from_arrow
    if _library(data) == "pandas":
        return lambda table: table.to_pandas().set_axis(data.columns, axis=1)
    return lambda table: table


def _widened(field: pa.Field) -> pa.Field:
    """Arrow can neither sort nor compare float16."""
    return field.with_type(pa.float32()) if field.type == pa.float16() else field


def _is_extension(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.BaseExtensionType)


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _first_of(cells: pa.ChunkedArray, pick: Callable[[np.ndarray], Any]) -> int:
    """The first row of the commonest or the rarest value."""
    found = cells.value_counts()
    return cells.to_pylist().index(found.field("values")[int(pick(found.field("counts").to_numpy()))].as_py())


def _unseen(cells: pa.ChunkedArray, is_unit: bool = False) -> Any:
    """A value that no cell has. The categories of a categorical type are public, so it has none."""
    kind = cells.type.value_type if is_unit and pa.types.is_dictionary(cells.type) else cells.type
    seen = set(cells.unique().drop_null().to_pylist())
    if pa.types.is_integer(kind):
        return next(
            (
                one
                for one in (max(seen, default=0) + 1, *range(128))
                if one not in seen and one <= np.iinfo(kind.to_pandas_dtype()).max
            ),
            None,
        )
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return next(one for at in range(len(seen) + 1) if (one := "unseen" + "+" * at) not in seen)
    return None


def _extremes(cells: pa.ChunkedArray, stored: pa.DataType) -> list[Any]:
    """Far beyond the cells on each side, but well within what their stored type can hold."""
    kind, sizes = stored.to_pandas_dtype(), np.abs(cells.drop_null().to_numpy().astype(float))
    far = 1000 * (1 + float(sizes.max(initial=0, where=np.isfinite(sizes))))
    limits = np.iinfo(kind) if pa.types.is_integer(stored) else np.finfo(kind)
    return [kind(np.clip(one, float(limits.min) / 2, float(limits.max) / 2)).item() for one in (far, -far)]
