"""Rules as users write them: a filter that every row must pass, or a table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from dpstats import _values as values
from dpstats._suggestions import suggest
from dpstats.errors import InputError, OptionError

if TYPE_CHECKING:
    import numpy as np

    from dpstats._data.filters.conditions import Filter

MOST_RULES = 500
Tolerance = Fraction | Literal["usual"]

_FORMS = {"holds": (), "unique": (), "column": ("in",), "at_least": ("at_most",), "at_most": ()}
_SHARE = values.exact('a share of people in [0, 1), or "usual"', lambda v: 0 <= v < 1)


def tolerance(name: str, value: Any) -> Tolerance:
    return "usual" if isinstance(value, str) and value == "usual" else _SHARE(name, value)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """One rule. It has a filter, or a key that is unique or among some others, or limits on the records."""

    name: str
    tolerance: Tolerance | None  # None: the test's.
    holds: "Filter | None" = None
    key: tuple[str, ...] = ()
    reference: str | None = None  # As in "providers.id". Whoever knows that table then gives `among`.
    among: "np.ndarray | None" = field(default=None)  # The sorted codes that its key may have.
    limits: tuple[float, float] | None = None

    @property
    def is_unique(self) -> bool:
        return bool(self.key) and self.reference is None and self.among is None

    @property
    def columns(self) -> tuple[str, ...]:
        return self.holds.columns if self.holds else self.key

    @property
    def reads(self) -> tuple[str, ...]:
        from dpstats._data.filters.conditions import unquoted_words
        from dpstats._data.views import View

        return (*self.holds.reads, *unquoted_words(self.holds)) if self.holds else tuple(map(View, self.key))


@contextmanager
def in_rule(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise OptionError(f"In rule {name!r}: ", error) from None


def constraints(option: str, written: Any) -> tuple[Constraint, ...]:
    if not isinstance(written, Mapping) or not 1 <= len(written) <= MOST_RULES:
        raise OptionError(
            f"{option} must give 1 to {MOST_RULES} rules a name each, such as "
            '{"age": "age is not missing"} (--rules age="age is not missing").'
        )
    found = []
    for name, rule in written.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise OptionError(f"The name of a rule must be one line of text, not {name!r}.")
        with in_rule(name):
            found.append(_constraint(name, {"holds": rule} if isinstance(rule, str) else rule))
    return tuple(found)


def _constraint(name: str, rule: Any) -> Constraint:
    if not isinstance(rule, Mapping):
        raise OptionError("write a filter in quotes, or a table with holds, unique, column or at_least.")
    for key in (key for key in rule if key not in (*_FORMS, "in", "tolerance")):
        raise OptionError(f"there is no key {key!r}. {suggest(str(key), [*_FORMS, 'in', 'tolerance'])}")
    form = next((form for form in _FORMS if form in rule), None)
    if form is None or set(rule) - {form, *_FORMS[form], "tolerance"} or (form == "column") != ("in" in rule):
        raise OptionError(
            'write it in just one of these forms: {holds = "age >= 0"}, {unique = ["id"]}, '
            '{column = "ward", in = "wards.id"} or {at_least = 100, at_most = 900}.'
        )
    allowed = tolerance("tolerance", rule["tolerance"]) if "tolerance" in rule else None
    if form == "holds":
        from dpstats._data.filters.parser import parse_filter

        if not isinstance(rule["holds"], str):
            raise OptionError('holds must be a filter in quotes, such as "age >= 0".')
        return Constraint(name, allowed, holds=parse_filter(rule["holds"]))
    if form == "unique":
        listed = rule["unique"] if isinstance(rule["unique"], list | tuple) else [rule["unique"]]
        if not listed:
            raise OptionError("unique must name at least one column.")
        return Constraint(name, allowed, key=tuple(values.column_name("unique", one) for one in listed))
    if form == "column":
        column = (values.column_name("column", rule["column"]),)
        if not isinstance(rule["in"], str):
            return Constraint(name, allowed, key=column, among=_codes(rule["in"]))
        if not all(rule["in"].rpartition(".")):
            raise OptionError(
                'in must name a table and its column, as "providers.id" does, or list the keys.'
            )
        return Constraint(name, allowed, key=column, reference=rule["in"])
    low, high = (values.whole(0)(key, rule[key]) if key in rule else None for key in ("at_least", "at_most"))
    if allowed:
        raise OptionError("at_least and at_most take no tolerance. Drop it, and widen them instead.")
    if high is not None and (low or 0) > high:
        raise OptionError(f"at_least ({low}) must not exceed at_most ({high}).")
    return Constraint(name, Fraction(0), limits=(low or 0, float("inf") if high is None else high))


def _codes(listed: Any) -> "np.ndarray":
    import numpy as np
    import pyarrow as pa

    from dpstats._data.arrays.frames import arrow_table
    from dpstats._data.cells.coding import category_codes
    from dpstats._data.cells.spelling import spell_objects

    if isinstance(listed, list | tuple | set | frozenset | range | np.ndarray):
        table = pa.table({"value": spell_objects([None if one != one else one for one in listed])})
    elif not hasattr(listed, "__len__") or isinstance(listed, Mapping):
        raise OptionError("in must list the keys, as a list or a series does.")
    elif (table := arrow_table(listed, ["value"])).num_columns != 1:
        raise OptionError("in must be one column of keys, and not a whole table.")
    codes = np.concatenate([np.empty(0), *map(category_codes, table.column(0).chunks)])
    return np.unique(codes[~np.isnan(codes)])
