"""Typed access to one table of a job file, with errors that say where the fault is."""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

from dpstats._suggestions import suggest
from dpstats.errors import InputError
from dpstats_jobs.errors import JobFileError

REQUIRED: Any = object()
_LONGEST_NAME = 200
_KINDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    list: "a list",
    dict: "a table",
}


def valid_name(name: str, what: str) -> str:
    """Any text will do as a name, except what would garble a terminal or a database."""
    if not name.strip() or len(name) > _LONGEST_NAME:
        raise JobFileError(f"{what} must have 1 to {_LONGEST_NAME} characters.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise JobFileError(f"{what} has a control character: {name!r}. Remove it.")
    return name


class Section:
    def __init__(self, values: Any, place: str, known: Iterable[str], folder: Path = Path()) -> None:
        """`folder` is the job file's."""
        self.values, self.place, self.folder = values, place, folder
        names = list(known)
        if not isinstance(values, dict):
            raise self.error(f"this must be a table of keys and values, such as {{ {names[0]} = … }}.")
        for key in values:
            self.require_among("the key", key, names)

    def error(self, message: str | Exception) -> JobFileError:
        return JobFileError(f"In {self.place}: ", message)

    def get(self, key: str, kind: type, default: Any = REQUIRED) -> Any:
        """A value of the given type. An error never quotes it, since it may be a secret."""
        if key not in self.values:
            if default is REQUIRED:
                raise self.error(f"the key {key!r} is missing. Add it.")
            return default
        value = self.values[key]
        if type(value) is not kind and not (kind is float and type(value) is int):
            raise self.error(f"{key} must be {_KINDS.get(kind, 'a number')}.")
        return value

    def name(self, default: Any = REQUIRED) -> str:
        return valid_name(self.get("name", str, default), f"In {self.place}: name")

    def choice(self, key: str, choices: Iterable[str], default: Any = REQUIRED) -> str:
        return self.require_among(f"the {key}", self.get(key, str, default), choices)

    def require_among(self, what: str, value: str, choices: Iterable[str]) -> str:
        if value not in (names := list(choices)):
            raise self.error(f"{what} {value!r} is unknown. {suggest(value, names)}")
        return value

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place in the errors of other parsers."""
        try:
            yield
        except InputError as error:
            raise self.error(error) from None

    def amount(self, key: str, default: Any = REQUIRED, below: float = 1e100) -> Fraction:
        """A number from zero up, exactly as its decimal text reads. Only a default of 0 allows zero."""
        value = self.get(key, float, default)
        if not (0 < value < below or value == default == 0):
            raise self.error(
                f"{key} must be {'at least' if default == 0 else 'above'} 0 and below {below:g}."
            )
        return Fraction(str(value))

    def texts(self, key: str, default: Any = REQUIRED) -> Any:
        values = self.get(key, list, default)
        if values is default:
            return default
        if not all(type(value) in (str, int) for value in values):
            raise self.error(f"{key} must be a list of names in quotes.")
        return tuple(map(str, values))
