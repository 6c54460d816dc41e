"""The one rule for column names: exact if possible, or else regardless of case, spacing and Unicode form."""

import unicodedata
from collections.abc import Iterable, Sequence

from dpstats._suggestions import suggest
from dpstats.errors import DataError, Quote


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class NameIndex:
    """Finds each of many columns in constant time. `where` names their table in messages."""

    def __init__(self, names: Sequence[str], where: object) -> None:
        self._where = where
        self._exact: dict[str, int] = {}
        self._repeats: dict[int, list[int]] = {}  # By a name's first position: its others.
        for index, name in enumerate(names):
            if (first := self._exact.setdefault(name, index)) != index:
                self._repeats.setdefault(first, []).append(index)
        self._folded: dict[str, int | None] = {}

    def require_distinct(self, advice: str, among: Iterable[str]) -> None:
        for name in among if self._repeats else ():
            if self.get(name) in self._repeats:
                raise DataError(f"{self._where} has two columns named {name!r}. {advice}")

    def every(self, name: str) -> list[int]:
        """All the positions of a name, as of the coordinates of an embedding."""
        first = self.find(name)
        return [first, *self._repeats.get(first, ())]

    def get(self, name: str) -> int | None:
        """The position of a column, or None if no column or several may be meant."""
        if name in self._exact:
            return self._exact[name]
        if not self._folded:
            for key, index in zip(map(fold, self._exact), self._exact.values(), strict=True):
                self._folded[key] = None if key in self._folded else index
        return self._folded.get(fold(name))

    def find(self, name: str) -> int:
        if (index := self.get(name)) is None:
            advice = (
                " The file has no header; --names names its columns." if "column_1" in self._exact else ""
            )
            raise DataError(f"There is no column {name!r} in {self._where}. ", self.hint(name), advice)
        return index

    def hint(self, name: str) -> str | Quote:
        """The nearest name, or else a list. If a file has lost its header, its names are a record's cells."""
        sentence = suggest(name, list(self._exact))
        if sentence.startswith("Did you mean"):
            return sentence
        return Quote(sentence, "`dpstats inspect` lists the columns.", tuple(self._exact)[:12])
