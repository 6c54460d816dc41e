"""A second reading of a column, for what its coded cells no longer tell. Each cell is read on its own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from dpstats._data.names import NameIndex
from dpstats.errors import OptionError

if TYPE_CHECKING:
    import pyarrow as pa


class View(str):
    """It stands wherever a column's name does, and is read as categories.

    Without a pattern it holds the column's cells as keys, which keep all their digits. With one, it holds
    whether each cell matches.
    """

    column: str
    pattern: str | None

    def __new__(cls, column: str, pattern: str | None = None) -> Self:
        # Names are found whatever their case, which a pattern's meaning depends on.
        view = super().__new__(cls, f"{column} as {'keys' if pattern is None else pattern.encode().hex()}")
        view.column, view.pattern = column, pattern
        return view

    def __getnewargs__(self) -> Any:
        return self.column, self.pattern

    def of(self, cells: "pa.Array", spells_gaps: bool = False, na_values: Sequence[str] = ()) -> "pa.Array":
        from dpstats._data.cells.patterns import matches

        return cells if self.pattern is None else matches(cells, self.pattern, spells_gaps, na_values)


class Unquoted(str):
    """A column that a filter compares with an unquoted word, which may have been meant as another column.

    It stands among the columns to read, since only the reader knows the names of those that are not read.
    """

    column: str
    word: str

    def __new__(cls, column: str, word: str) -> Self:
        name = super().__new__(cls, f"{column} against {word}")
        name.column, name.word = column, word
        return name

    def __getnewargs__(self) -> Any:
        return self.column, self.word

    def ambiguity(self, index: NameIndex) -> str | None:
        if index.get(self.word) in (None, index.get(self.column)):
            return None
        return (
            f"The filter compares column {self.column!r} with {self.word}, which is also a column's name. "
            f"Write col({self.word}) to compare the two columns, or '{self.word}' in quotes for the text."
        )

    def resolved(self, index: NameIndex) -> str:
        """The column's name, unless the word is ambiguous."""
        if message := self.ambiguity(index):
            raise OptionError(message)
        return self.column


def as_read(table: "pa.Table", reads: Sequence[str], names: Sequence[str] = ()) -> "pa.Table":
    """These columns and views of a frame, or all of it. It goes by `names` if it has lost its own."""
    if not reads:
        return table
    import numpy as np
    import pyarrow as pa

    from dpstats._data.cells.coding import plain_cells

    table, names = pa.table(table), names or table.schema.names
    index, found = NameIndex(names, "the table"), dict[str, Any]()
    for name in (one.resolved(index) if isinstance(one, Unquoted) else one for one in reads):
        at = index.get(name.column if isinstance(name, View) else name)
        if at is None:  # Whoever needs it says so, and why.
            found |= {one: cells for one, cells in zip(names, table.columns, strict=True) if one not in found}
        elif not isinstance(name, View):
            found[names[at]] = table.column(at)
        else:
            cells = table.column(at)
            chunks = [name.of(plain_cells(one)) for one in cells.chunks or [pa.nulls(0, cells.type)]]
            if name.pattern is None:  # A dictionary is read as categories, whatever it holds.
                chunks = [pa.DictionaryArray.from_arrays(np.arange(len(one)), one) for one in chunks]
            found[str(name)] = pa.chunked_array(chunks)
    return pa.table(found)
