"""Columns of booleans that a filter gives: true or false where it is, and missing where it is unknown."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dpstats._data.cells.coding import coded_value
from dpstats._data.filters.conditions import Filter, unquoted_words
from dpstats._data.names import fold
from dpstats._data.sample import Column, Sample
from dpstats._execution.rows import Derived, Rows, Shape
from dpstats.errors import InputError, OptionError

Formulas = Mapping[str, Filter]


def operands(formulas: Formulas, names: Sequence[str]) -> list[str]:
    """What must be read for the derived columns among `names`."""
    used, own = [formulas[name] for name in names if name in formulas], set(map(fold, formulas))
    # No formula can use a derived column, so a word that names one is plainly a value.
    words = (word for one in used for word in unquoted_words(one) if fold(word.word) not in own)
    return [*(read for one in used for read in one.reads), *words]


def deriving(formulas: Formulas, columns: Sequence[Column]) -> Callable[[np.ndarray], np.ndarray]:
    """A function that fills in, and returns, coded rows with a place for each derived column."""
    shape, truths = Sample(Shape(0, len(columns)), tuple(columns)), {}
    for at, name in ((at, one.name) for at, one in enumerate(columns) if one.name in formulas):
        if set(map(fold, formulas)).intersection(map(fold, formulas[name].columns)):
            raise OptionError(
                f"Derived column {name!r} uses another derived column. Put that one's filter in its place."
            )
        try:
            truths[at] = formulas[name].bind(shape)
        except InputError as error:
            raise OptionError(f"In derived column {name!r}: ", error) from None
    words = ("false", "true") if truths else ()
    codes = np.insert(
        [coded_value(word, Column("", "categorical")) for word in words], len(words) // 2, np.nan
    )

    def filled(block: np.ndarray) -> np.ndarray:
        for at, truth in truths.items():
            block[:, at] = codes[truth(block)]
        return block

    return filled


class WithDerived(Derived):
    def __init__(self, rows: Rows, formulas: Formulas, columns: Sequence[Column]) -> None:
        super().__init__(rows)
        self._formulas, self._columns = formulas, columns
        deriving(formulas, columns)  # A formula that does not suit its columns is an error now.

    def read(self, start: int, stop: int) -> np.ndarray:
        return deriving(self._formulas, self._columns)(self.parts[0].read(start, stop).copy())
