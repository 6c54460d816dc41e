"""Whether two dataset paths can name the same file. A budget belongs to the data, whatever it is called."""

import glob
import re
from datetime import date
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from itertools import product

DATE_FIELD = re.compile(r"\{date(?::([^{}]+))?\}")
ONE_DAY = "the path must spell out one day in digits: its year, month and day. Use {date} or {date:%Y/%m/%d}."
_DIGIT, _ANY, _RUN = "<digit>", "<any>", "<run>"


def fill_date(template: str, day: date) -> str:
    """A path with its `{date}` or `{date:%Y/%m/%d}` fields filled in."""
    return DATE_FIELD.sub(lambda field: day.strftime(field[1]) if field[1] else day.isoformat(), template)


def names_one_day(template: str) -> bool:
    """Whether a path's date fields, if it has any, spell each day of a century differently, in digits."""
    fields = list(DATE_FIELD.finditer(template))
    directives = {found for field in fields for found in re.findall("%.?", field[1] or "")}
    if directives - {"%Y", "%y", "%m", "%d", "%j"}:
        return False
    days = [date(2001, 1, 1), date(2002, 1, 1), date(2001, 2, 1), date(2001, 1, 2)]
    return not fields or len({fill_date(template, day) for day in days}) == len(days)


def overlap(first: str, second: str) -> bool:
    """Whether two canonical paths may share a file, by a folder, a wildcard or some date."""
    for left, right in zip(_segments(first), _segments(second), strict=False):
        if (_RUN, _RUN) in (left, right):
            return True
        if not _can_match(left, right):
            return False
    return True


def covers(pattern: str, file: str) -> bool:
    """Whether a canonical pattern names this file, or a folder above it. `overlap` only says that it may."""

    def rest(wanted: list[str], names: list[str]) -> bool:
        if not wanted:
            return True
        if wanted[0] == "**":
            return any(rest(wanted[1:], names[skipped:]) for skipped in range(len(names) + 1))
        return bool(names) and fnmatchcase(names[0], wanted[0]) and rest(wanted[1:], names[1:])

    return any(rest(one.split("/"), file.split("/")) for one in as_globs(pattern))


@lru_cache
def as_globs(pattern: str) -> frozenset[str]:
    """Globs for every date of a path. In each segment, brackets and stars may be wildcards or mere text."""
    readings = [{segment, glob.escape(segment)} for segment in _marked_segments(pattern)]
    return frozenset("/".join(chosen).replace("\0", "[0-9]") for chosen in product(*readings))


def _marked_segments(path: str) -> list[str]:
    """With NUL, which no name holds, for each digit of a date."""
    digits = DATE_FIELD.sub(lambda field: re.sub(r"\d", "\0", fill_date(field[0], date(2000, 11, 22))), path)
    return digits.rstrip("/").split("/")


def _segments(path: str) -> list[tuple[str, ...]]:
    wildcards = {"\0": _DIGIT, "?": _ANY, "*": _RUN}
    return [
        tuple(wildcards.get(letter, letter) for letter in re.sub(r"\[[^\]]+\]", "?", segment))
        for segment in _marked_segments(path)
    ]


def _can_match(left: tuple[str, ...], right: tuple[str, ...]) -> bool:
    """Whether some name fits both patterns."""

    @cache
    def rest(i: int, j: int) -> bool:
        if i == len(left) or j == len(right):
            return all(token == _RUN for token in left[i:] + right[j:])
        pair = {left[i], right[j]}
        if _RUN in pair:
            return rest(i + 1, j) or rest(i, j + 1)
        digit = _DIGIT in pair and any(token.isdigit() for token in pair)
        return (len(pair) == 1 or _ANY in pair or digit) and rest(i + 1, j + 1)

    return left == right or rest(0, 0)
