"""The reading overrides. Each field is a command-line flag and a dataset key of the job file."""

import codecs
import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args

from dpstats._data.name_hints import is_row_label
from dpstats._suggestions import suggest
from dpstats.errors import OptionError
from dpstats.extension import Kind, one_of, switch
from dpstats_pipeline._sources.pins import Pins

if TYPE_CHECKING:
    from dpstats._data.filters.conditions import Filter

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}


def name_list(key: str, value: Any) -> tuple[str, ...]:
    """A list, or comma-separated text in which an item with a comma stands in double quotes."""
    if isinstance(value, str):
        value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True))
    if not isinstance(value, list | tuple) or not all(isinstance(item, str | int | float) for item in value):
        raise OptionError(f"{key} must be a list of words, not {value!r}.")
    return tuple(str(item).strip() for item in value)


def _delimiter(key: str, value: Any) -> str:
    mark = _DELIMITERS.get(value.lower(), value) if isinstance(value, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise OptionError(f"{key} must be one ASCII character, 'tab' or 'space', not {value!r}.")
    return mark


def _kinds(key: str, value: Any) -> dict[str, str]:
    if isinstance(value, str):
        value = dict(pair.rpartition("=")[::2] for pair in name_list(key, value))
    if not isinstance(value, Mapping) or "" in value:
        raise OptionError(f"{key} must give each column a kind, as in age=numeric,ward=categorical.")
    return {str(name): one_of(*get_args(Kind))(f"The kind of {name!r}", value[name]) for name in value}


def _encoding(key: str, value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise OptionError(f"{key} {value!r} is unknown. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
    return codecs.lookup(value).name


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise OptionError(f"{key} must be a name, not {value!r}.")
    return value


def _zone(key: str, value: Any) -> str:
    from zoneinfo import ZoneInfo, available_timezones

    try:
        if value != "localtime":  # It differs between machines.
            return ZoneInfo(value).key
    except (LookupError, OSError, TypeError, ValueError):
        pass
    spelled = next(
        (zone for zone in available_timezones() - {"localtime"} if zone.lower() == str(value).lower()),
        "Europe/Paris",
    )
    raise OptionError(f"{key} {value!r} is unknown. Give a name such as 'UTC' or {spelled!r}.")


def _count(key: str, value: Any) -> int:
    if not str(value).isdecimal():
        raise OptionError(f"{key} must be a whole number of at least 0, not {value!r}.")
    return int(value)


def _settings(key: str, value: Any) -> dict[str, Any]:
    import json

    try:
        return dict(json.loads(value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        # The value may hold a password, so it is not shown.
        raise OptionError(f'{key} must be a table of fsspec settings, such as {{"anon": true}}.') from None


def _formulas(key: str, value: Any) -> dict[str, str]:
    value = dict([value.partition("=")[::2]]) if isinstance(value, str) else value
    if not isinstance(value, Mapping) or not all(isinstance(one, str) for one in (*value, *value.values())):
        raise OptionError(
            f'{key} must give each new column a filter, as in wrong="prediction != col(label)".'
        )
    for name, text in value.items():
        try:
            _parsed(text)
        except OptionError as error:
            raise OptionError(f"In derived column {name!r}: {error}") from None
    return {_name(key, name.strip()): text for name, text in value.items()}


@lru_cache(1024)
def _parsed(text: str) -> "Filter":
    from dpstats._data.filters.parser import parse_filter

    return parse_filter(text)


def _flag(parse: Callable[[str, Any], Any], metavar: str | None, summary: str) -> dict[str, Any]:
    return {"parse": parse, "metavar": metavar, "help": summary}


@dataclass(frozen=True)
class ReadOptions:
    """What the operator declares about a table. Whatever is left out is detected."""

    names: tuple[str, ...] | None = field(
        default=None, metadata=_flag(name_list, "A,B", "column names, in place of any in the file")
    )
    no_header: bool = field(default=False, metadata=_flag(switch, None, "the first row is data"))
    multiline: bool = field(
        default=False, metadata=_flag(switch, None, "quoted cells may hold lines that look like whole rows")
    )
    delimiter: str | None = field(
        default=None, metadata=_flag(_delimiter, "CHAR", "what separates cells: a character, tab or space")
    )
    na_values: tuple[str, ...] = field(
        default=(), metadata=_flag(name_list, "A,B", "more spellings of a missing cell")
    )
    categorical: tuple[str, ...] = field(
        default=(), metadata=_flag(name_list, "A,B", "columns to compare as categories")
    )
    kinds: Mapping[str, Kind] = field(
        default_factory=dict,
        metadata=_flag(_kinds, "A=KIND,B=KIND", "declare columns numeric, categorical or datetime"),
    )
    decimal: str | None = field(
        default=None, metadata=_flag(one_of(".", ","), "MARK", "the decimal mark: . or ,")
    )
    date_order: str | None = field(
        default=None, metadata=_flag(one_of("dmy", "mdy"), "ORDER", "how to read 01/02/2024: dmy or mdy")
    )
    encoding: str | None = field(default=None, metadata=_flag(_encoding, "NAME", "the encoding of text"))
    sheet: str | None = field(
        default=None,
        metadata=_flag(lambda _, value: str(value), "NAME", "a workbook's sheet, by name or number from 1"),
    )
    skip_rows: int | None = field(
        default=None, metadata=_flag(_count, "N", "lines above the header; 0 makes the first one the header")
    )
    storage_options: Mapping[str, Any] | None = field(
        default=None, repr=False, metadata=_flag(_settings, "JSON", "fsspec settings for remote paths")
    )
    allow_missing_chunks: bool = field(
        default=False, metadata=_flag(switch, None, "read absent Zarr chunks as the fill value")
    )
    table: str | None = field(
        default=None, metadata=_flag(_name, "NAME", "a database's table or view, as NAME or SCHEMA.NAME")
    )
    date_column: str | None = field(
        default=None, metadata=_flag(_name, "COLUMN", "the column that gives each row its date")
    )
    time_zone: str | None = field(
        default=None, metadata=_flag(_zone, "ZONE", "where the date column's days begin (default: UTC)")
    )
    derived: Mapping[str, str] = field(
        default_factory=dict,
        metadata=_flag(_formulas, "NAME=FILTER", "add a column of whether each row passes a filter"),
    )

    # Whether a record that cannot be read is left out, with a warning, where it would be an error.
    lenient: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for option in fields(ReadOptions):
            if (value := getattr(self, option.name)) is not None:
                object.__setattr__(self, option.name, option.metadata["parse"](option.name, value))
        if self.time_zone is not None and self.date_column is None:
            raise OptionError("time_zone says where the days of date_column begin. Name that column too.")
        for name in self.categorical:
            if self.kinds.get(name, "categorical") != "categorical":
                raise OptionError(f"{name!r} is declared both categorical and {self.kinds[name]}. Keep one.")

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any]) -> Self:
        """Options from flags or dataset keys. A value of None leaves its option out."""
        known = [option.name for option in fields(ReadOptions)]
        for key in mapping:
            if key not in known:
                raise OptionError(f"There is no reading option {key!r}. {suggest(key, known)}")
        return cls(**{key: value for key, value in mapping.items() if value is not None})

    @property
    def declared(self) -> dict[str, Kind]:
        """The kind of every column that has one declared."""
        return {**self.kinds, **dict.fromkeys(self.categorical, "categorical")}

    @property
    def formulas(self) -> "dict[str, Filter]":
        return {name: _parsed(text) for name, text in self.derived.items()}

    def leaves_out(self, name: str) -> bool:
        """Whether a stored column is a frame's row labels, and has no declared kind to keep it."""
        return is_row_label(name) and name not in self.declared

    @property
    def pins(self) -> Pins:
        """Only a job keeps any."""
        return Pins()

    @property
    def zone(self) -> str:
        return self.time_zone or "UTC"

    def identity(self) -> str:
        """All that bears on the values read. Credentials do not, and may rotate."""
        return repr(replace(self, kinds=dict(sorted(self.kinds.items()))))


@dataclass(frozen=True)
class JobOptions(ReadOptions):
    """A job publishes that a night failed, so under these options no record can cause an error."""

    lenient = True
    kept: Pins = field(default_factory=Pins, repr=False, compare=False)

    @property
    def pins(self) -> Pins:
        return self.kept
