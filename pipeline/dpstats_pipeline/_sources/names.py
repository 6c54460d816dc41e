"""Column names, matched regardless of letter case, padding and Unicode form."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from dpstats.errors import DataError
from dpstats.extension import suggest

MAX_COLUMNS = 1_000_000


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def check_width(width: int, where: object) -> None:
    if width > MAX_COLUMNS:
        raise DataError(
            f"{where} has {width:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Check --delimiter, and that each record has a line of its own."
        )


class NameIndex:
    """Finds each of many columns in constant time."""

    def __init__(self, names: Sequence[str], where: object) -> None:
        self._names, self._where = names, where
        self._exact = {name: index for index, name in enumerate(names)}
        if len(self._exact) < len(names):
            twice = Counter(names).most_common(1)[0][0]
            raise DataError(f"{where} has two columns named {twice!r}. Name the columns with --names.")
        self._folded: dict[str, int | None] = {}

    def get(self, name: str) -> int | None:
        if name in self._exact:
            return self._exact[name]
        if not self._folded:
            for index, key in enumerate(map(fold, self._names)):
                self._folded[key] = None if key in self._folded else index
        return self._folded.get(fold(name))

    def find(self, name: str) -> int:
        if (index := self.get(name)) is None:
            hint = suggest(name, self._names)
            if "column_1" in self._exact:
                hint += " The file has no header; --names names its columns."
            raise DataError(f"There is no column {name!r} in {self._where}. {hint}")
        return index
