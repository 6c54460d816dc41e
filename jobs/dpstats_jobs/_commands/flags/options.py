"""The options of the tests as flags of the same names."""

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from typing import Any

from dpstats._options import Option
from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import Arguments, Flag, dashed, headed


def option_flags(options: Mapping[str, Option]) -> tuple[Flag, ...]:
    return headed("options of the test", *(_flag(name, option) for name, option in options.items()))


def _flag(name: str, option: Option) -> Flag:
    flag = dashed(name)
    text = option.help if name == option.name else f"--{option.name} for {name[-1]} alone"
    if option.default is False:
        return Flag(flag, is_flag=True, default=None, help=text)
    if option.default is not None and name == option.name:
        text += f" (default: {option.default})"
    # A list may come in parts, and keeping only the last would silently drop the rest.
    in_parts = option.name in _LIST_READERS
    return Flag(
        flag,
        multiple=in_parts,
        read=list if in_parts else None,
        metavar=_METAVARS.get(option.name, "VALUE"),
        help=text,
    )


def typed_options(arguments: Arguments, options: Mapping[str, Option]) -> dict[str, Any]:
    """The flags that were given, as the values that the Python functions take and check."""
    given = {name: getattr(arguments, name) for name in options if getattr(arguments, name) is not None}
    return {name: _READERS.get(options[name].name, _value)(text) for name, text in given.items()}


def _value(text: Any) -> Any:
    """A number, a list of numbers, numbers by column name, or else the text itself."""
    if not isinstance(text, str):
        return text
    text = text.strip()
    for read in (int, float, json.loads):
        try:
            return read(text)
        except ValueError:
            continue
    parts = text.split(",")
    if all("=" in part for part in parts):
        return {name.strip(): _value(value) for name, _, value in (part.rpartition("=") for part in parts)}
    return [_value(part) for part in parts] if len(parts) > 1 else text


def _bounds(words: list[str]) -> Any:
    """`0,1`, `0:1`, `0:1,0:5`, `age=0:110,day=2026-01-01:2026-12-31`, or JSON."""
    text = ",".join(word.strip() for word in words)
    if text[:1] in "[{" or ":" not in text:
        return _value(text)
    if "=" in text:
        named = (part.rpartition("=") for part in text.split(","))
        return {name.strip(): [_value(end) for end in ends.split(":")] for name, _, ends in named}
    pairs = [[_value(end) for end in part.split(":")] for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        return text
    return pairs[0] if len(pairs) == 1 else list(zip(*pairs, strict=True))


def _segments(words: list[str]) -> Any:
    """`site=north,south`, or JSON where a value holds a comma."""
    if any(word.lstrip().startswith("{") or "=" not in word for word in words):
        return _value(words[0]) if len(words) == 1 else words
    named = {
        name.strip(): [value.strip() for value in values.split(",")]
        for name, _, values in (word.partition("=") for word in words)
    }
    return named if len(named) == len(words) else words


def _rules(words: list[str]) -> Any:
    """`NAME=FILTER`, or `NAME={...}` as in a job file."""
    found: dict[str, Any] = {}
    for name, named, rule in (map(str.strip, word.partition("=")) for word in words):
        if not (named and re.fullmatch(r"[\w-]+", name)) or rule.startswith("=") or name in found:
            raise OptionError('Give each rule a name of its own, as in --rules adult="age >= 18".')
        try:
            found[name] = tomllib.loads(f"rule = {rule}")["rule"] if rule.startswith("{") else rule
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise OptionError(f"In rule {name!r}: {{…}} is not valid TOML: {error}.") from None
    return found


def _strata(words: list[str]) -> Any:
    """`site`, `site,sex`, `hours=20,35,45`, `site=north,south`, or JSON. Give the flag once for each list."""
    found: list[Any] = []
    for word in map(str.strip, words):
        name, listed, values = word.partition("=")
        if word[:1] in ("[", "{"):
            parsed = _value(word)
            found += parsed if isinstance(parsed, list) else [parsed]
        elif listed:
            found.append({name.strip(): [_spelled_number(value) for value in _names([values])]})
        else:
            found += _names([word])
    return found[0] if len(found) == 1 else found


def _spelled_number(word: str) -> Any:
    """A number, unless that would respell it: a category may be 007."""
    value = _value(word)
    return value if type(value) in (int, float) and str(value) == word else word


def _names(words: list[str]) -> Any:
    """`a,b,c`, or JSON where a name holds a comma."""
    if len(words) == 1 and words[0].lstrip().startswith("["):
        return _value(words[0])
    return [name.strip() for name in ",".join(words).split(",")]


def _listed(words: list[str]) -> Any:
    return _value(",".join(words))


_LIST_READERS: dict[str, Callable[[Any], Any]] = {
    "bounds": _bounds,
    "scale": _listed,
    "bandwidth": _listed,
    "by": _segments,
    "rules": _rules,
    "given": _strata,
    "groups": _names,
    "known": _names,
}
_METAVARS = dict.fromkeys(["unit", "column", "secret"], "COLUMN")
_READERS = _LIST_READERS | dict.fromkeys(_METAVARS, str)
