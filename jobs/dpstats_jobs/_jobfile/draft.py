"""A first job file for a table. It pins how the table is read, and holds none of its values."""

from collections.abc import Mapping
from dataclasses import fields
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any

import tomlkit

from dpstats._data.filters.conditions import quoted
from dpstats._data.name_hints import is_bookkeeping, is_identifier, words_of
from dpstats_jobs._jobfile.load import FORMAT
from dpstats_pipeline.extension import Description, ReadOptions

_BOUNDS_SHOWN = 3
_ALARMS = 6  # That a budget should buy at least.
_HIGHEST_PRICE = Decimal(1)  # Beyond it, sampling error outweighs the noise, and more alarms are worth more.
_FIRST_CHECKS = 10  # That a budget should buy at least, without a watch.

# Names decide what is left out, since a choice made from the values would publish something about them.
_PERSONAL_ENDINGS = {"key", "no", "nr", "number", "ssn", "mrn", "email"}
_DATE_ENDINGS = {"date", "datetime", "timestamp", "dt", "ds", "ts"}
_DATE_NAMES = {"day", "week", "month", "quarter", "year"}


def _value(value: Any) -> str:
    return tomlkit.item(value).as_string()


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def alarm_price(budget: float) -> float:
    """A round figure of which the budget buys a year's likely incidents."""
    return float(min(_share(budget, _ALARMS), _HIGHEST_PRICE))


def _share(budget: float, parts: int) -> Decimal:
    return Context(2, ROUND_FLOOR).divide(Decimal(str(budget)), parts)


def _amount(value: float | Decimal) -> str:
    return repr(float(value)).removesuffix(".0")


def identifiers(found: Description) -> list[str]:
    """The columns whose names suggest that they say who a row is about."""
    names = (column.name for column in found.columns)
    return [name for name in names if is_identifier(name) or words_of(name)[-1] in _PERSONAL_ENDINGS]


def unwatched(found: Description, *kept: str | None) -> list[str]:
    """Identifiers and parts of dates, which change when nothing is wrong. Whole dates are watched as ages."""

    def follows_the_day(name: str, kind: str) -> bool:
        words = words_of(name)
        is_part = kind != "datetime" and (words[-1] in _DATE_ENDINGS or " ".join(words) in _DATE_NAMES)
        return is_part or is_bookkeeping(name) or name in known

    known = set(identifiers(found))
    return [one.name for one in found.columns if one.name not in kept and follows_the_day(one.name, one.kind)]


def draft(
    name: str,
    path: str,
    options: ReadOptions,
    found: Description,
    *,
    unit: str | None,
    plain: bool,
    budget: float,
    watch: bool,
) -> str:
    is_dated = "{date" in path or options.date_column is not None
    kinds = {column.name: "categorical" if column.name == unit else column.kind for column in found.columns}
    numbers = [name for name, kind in kinds.items() if kind == "numeric"][:_BOUNDS_SHOWN]
    bounds = (
        "[LOW, HIGH]" if plain else f"{{ {', '.join(f'{_key(name)} = [LOW, HIGH]' for name in numbers)} }}"
    )
    path_note = (
        "" if options.table or options.date_column else "  # {date} in a path stands for the run's date."
    )
    lines = [
        "# Review this file, try it with `dpstats plan`, and then use `dpstats run`.",
        "# Everything in it is treated as public: never choose a setting by looking at the data.",
        f"format = {FORMAT}",
        f"name = {_value(name)}",
        'ledger = "ledger.db"  # Back it up: it is the only record of what was spent.',
        'output = "reports"',
        *(['state = "state"  # Daily summaries. They are as sensitive as the data.'] if watch else []),
        *(_watch(budget) if watch else ["alpha = 0.05  # The chance of any false alarm in one run."]),
        "",
        "[datasets.data]",
        f"path = {_value(path)}{path_note}",
        *(["snapshot = true  # The table is overwritten each night."] if watch and not is_dated else []),
        f"budget = {{ epsilon = {_amount(budget)} }}  # For all runs together. The first run fixes it.",
        f"unit = {_value(unit)}"
        if unit
        else '# unit = "COLUMN"  # Who a row is about. Without it, only rows are protected, and not people.',
    ]
    if numbers and not watch:
        lines += [
            "# Limits known from outside the data are free. Without them, part of each ε buys scales.",
            f"# bounds = {bounds}",
        ]
    lines += [f"{key} = {_value(value)}" for key, value in _reading(options, found).items()]
    if options.storage_options:
        lines.append(
            '# storage_options = { key = "${VARIABLE}" }  # Add yours; keep secrets out of this file.'
        )
    if not plain:
        lines += ["", "# Check these. Codes and identifiers are categorical, even when they are numbers."]
        lines.append("[datasets.data.kinds]")
        for column in found.columns:
            unsure = column.missing == found.rows and column.kind_from == "inferred"
            note = "  # A guess: no value to tell from." if unsure else ""
            lines.append(f"{_key(column.name)} = {_value(kinds[column.name])}{note}")
    tested = {name: kind for name, kind in kinds.items() if name not in (unit, options.date_column)}
    epsilon = min(_share(budget, _FIRST_CHECKS), _HIGHEST_PRICE)
    if watch:
        check = _watched_check(unwatched(found, unit, options.date_column), plain)
    elif is_dated:
        check = _daily_check(tested, epsilon / 2)
    else:
        check = _dependence_check(list(tested), epsilon)
    price = "watch = true" if watch else f"epsilon = {_amount(epsilon)}"
    rules = [] if plain else _suggested_rules(found, tested, price)
    return "\n".join([*lines, "", *check, *rules, ""])


def _suggested_rules(found: Description, tested: dict[str, Any], price: str) -> list[str]:
    """From the names and kinds alone. One that the values suggested would publish something about them."""
    keys = [name for name in identifiers(found) if name in tested]
    dates = [name for name, kind in tested.items() if kind == "datetime"]
    rules = {f"has {name}": _value(f"{quoted(name)} is not missing") for name in (*keys, *dates)}
    rules |= {f"one {name}": f"{{ unique = {_value([name])} }}" for name in keys[:1]}
    if not rules:
        return []
    lines = [
        "[[checks]]",
        'name = "rules"',
        'test = "rules"',
        price,
        'x = { dataset = "data" }',
        "[checks.rules]",
    ]
    lines += (f"{_key('_'.join(words_of(name)))} = {rule}" for name, rule in rules.items())
    heading = "# Rules that the columns' names suggest. Switch on those that should hold, and add your own."
    return ["", heading, *(f"# {line}" for line in lines)]


def _reading(options: ReadOptions, found: Description) -> dict[str, Any]:
    """The overrides that were given, and the conventions that would otherwise depend on the values."""
    default = ReadOptions()
    pinned: dict[str, Any] = {
        key: found.reading[key] for key in ("decimal", "date_order") if key in found.reading
    }
    if found.reading.get("header_line", 0) is None:
        pinned["no_header"] = True
    for key in (option.name for option in fields(ReadOptions)):
        value = getattr(options, key)
        if value != getattr(default, key) and key not in ("kinds", "categorical", "storage_options"):
            pinned[key] = value
    return pinned


def _watch(budget: float) -> list[str]:
    return [
        "",
        "[watch]",
        f"epsilon = {_amount(alarm_price(budget))}  # The price of one alarm. Quiet nights are free.",
        "false_alarms_per_year = 0.1",
    ]


def _watched_check(left_out: list[str], plain: bool) -> list[str]:
    tonight = ['x = { dataset = "data" }']
    if left_out:
        tonight = [
            "# Identifiers and parts of dates change when nothing is wrong, so they are left out.",
            f'x = {{ dataset = "data", exclude = {_value(left_out)} }}',
        ]
    segments = '# by = { COLUMN = ["A", "B"] }  # Also watch each site or region. List only public values.'
    return [
        "# Is a date unlike those before it? The check learns what is usual, and starts on the 29th date.",
        "[[checks]]",
        'name = "anomalies"',
        'test = "anomaly"',
        "watch = true",
        *tonight,
        *([] if plain else [segments]),
    ]


def _daily_check(kinds: Mapping[str, str], epsilon: Decimal) -> list[str]:
    timeless = [name for name, kind in kinds.items() if kind != "datetime"]
    columns = f", columns = {_value(timeless)}" if 0 < len(timeless) < len(kinds) else ""
    left_out = "# Columns of dates are left out: one that follows the file's date always differs."
    return [
        "# Does each date's data differ from that of the day before? A record may be in both, which",
        "# doubles the charge, unless the data has a unit or partitioned = true (nobody on two dates).",
        *([left_out] if columns else []),
        "[[checks]]",
        'name = "day-on-day"',
        'test = "mmd"',
        f'x = {{ dataset = "data", days = [-1, -1]{columns} }}',
        f'y = {{ dataset = "data"{columns} }}',
        f"epsilon = {_amount(epsilon)}",
    ]


def _dependence_check(columns: list[str], epsilon: Decimal) -> list[str]:
    comparison = [
        "# To compare the table with a public one:",
        "# [datasets.reference]",
        '# path = "PATH"',
        "# public = true",
        "#",
        "# [[checks]]",
        '# name = "drift"',
        '# test = "mmd"',
        '# x = { dataset = "reference" }',
        '# y = { dataset = "data" }',
        f"# epsilon = {_amount(epsilon)}",
    ]
    if len(columns) < 2:
        return comparison
    return [
        "# A check to start from: does the last column depend on the others?",
        "[[checks]]",
        'name = "dependence"',
        'test = "hsic"',
        'x = { dataset = "data" }  # Every other column, unless you add columns = [...].',
        f'y = {{ dataset = "data", columns = {_value(columns[-1:])} }}',
        f"epsilon = {_amount(epsilon)}",
        "",
        *comparison,
    ]
