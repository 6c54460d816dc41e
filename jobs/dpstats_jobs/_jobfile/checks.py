"""The `[[checks]]` of a job file. Their options are the tests' own, and the tests' parser checks them."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from typing import Any

from dpstats.extension import OPTIONS, Options, options_of, parse_option
from dpstats_jobs._jobfile.dates import LONGEST_REACH_DAYS
from dpstats_jobs._jobfile.job import Check, Dataset, Side
from dpstats_jobs._jobfile.section import Section
from dpstats_jobs._ledger.accounting import Cost
from dpstats_pipeline.extension import fold

_TESTS = ("mmd", "hsic")
_OWN_KEYS = ("name", "test", "x", "y")


def parse_checks(top: Section, datasets: dict[str, Dataset]) -> tuple[Check, ...]:
    if isinstance(top.values.get("checks"), dict) or not (tables := top.get("checks", list, [])):
        raise top.error("a job needs at least one check, each under a heading [[checks]].")
    sections = [_section(number, table) for number, table in enumerate(tables, 1)]
    name, uses = Counter(section.name() for section in sections).most_common(1)[0]
    if uses > 1:
        raise top.error(f"{uses} checks are named {name!r}. Give each its own name.")
    shares = _shares(top, sections)
    return tuple(_check(section, datasets, share) for section, share in zip(sections, shares, strict=True))


def _section(number: int, table: Any) -> Section:
    given = table if isinstance(table, dict) else {}
    test = "mmd" if given.get("test") == "mmd" else "hsic"  # HSIC has every option of MMD.
    # A non-private option passes here, so that the options' parser can say why it does not apply.
    known = [*_OWN_KEYS, *options_of(test, private=True), *(OPTIONS.keys() & given.keys())]
    return Section(table, f"check {given.get('name', number)!r}", known)


def _shares(top: Section, sections: list[Section]) -> list[Fraction]:
    """The suite's α, split so that the chance of any false alarm stays within it (the union bound)."""
    alpha = top.amount("alpha", OPTIONS["alpha"].default, below=1)
    own = {section: section.amount("alpha", below=1) for section in sections if "alpha" in section.values}
    left, others = alpha - sum(own.values()), len(sections) - len(own)
    alone = len(sections) == 1 and "alpha" not in top.values  # Its α is then the suite's.
    if (others and left <= 0) or (left < 0 and not alone):
        raise top.error(
            f"alpha = {float(alpha):g} is for the whole suite, and the checks' own take "
            f"{float(alpha - left):g} of it. Set a larger one at the top of the file, or lower theirs."
        )
    return [own.get(section) or left / others for section in sections]


def _check(section: Section, datasets: dict[str, Dataset], alpha: Fraction) -> Check:
    test = section.choice("test", _TESTS)
    x, y = (_side(section, key, datasets) for key in "xy")
    if test == "mmd":
        x, y = replace(x, columns=x.columns or y.columns), replace(y, columns=y.columns or x.columns)
    else:
        _check_pairs(section, x, y)
    options = {key: value for key, value in section.values.items() if key not in _OWN_KEYS} | {"alpha": alpha}
    with section.blamed():
        named = (x.dataset.unit, y.dataset.unit, parse_option("unit", options.get("unit")))
    units = {unit for unit in named if unit is not None}
    if len(units) > 1:
        raise section.error(f"it has more than one unit ({', '.join(sorted(units))}). Name the same column.")
    if units:
        options["unit"] = units.pop()
    with section.blamed():
        parsed = Options.parse(test, options)
    return Check(
        section.name(),
        test,
        x,
        y,
        options,
        _cost(section, parsed, (x.dataset, y.dataset)),
        _is_split(section, x, y),
    )


def _side(check: Section, key: str, datasets: dict[str, Dataset]) -> Side:
    given = check.values.get(key)
    table = {"dataset": given} if isinstance(given, str) else check.get(key, dict)
    section = Section(table, f"{key} of {check.place}", ("dataset", "columns", "where", "days"))
    dataset, columns = datasets[section.choice("dataset", datasets)], section.texts("columns", None)
    if columns is not None and (not columns or len(set(columns)) < len(columns)):
        raise section.error("columns must name at least one column, and each once.")
    where = table.get("where")
    with section.blamed():
        if where is not None:
            from dpstats_pipeline.extension import filter_from_mapping, parse_filter

            where = parse_filter(where) if isinstance(where, str) else filter_from_mapping(where)
    days = section.get("days", list, [0, 0])
    within = all(type(day) is int and abs(day) <= LONGEST_REACH_DAYS for day in days)
    if len(days) != 2 or not within or days[0] > days[1]:
        raise section.error(
            f"days must be [first, last], within {LONGEST_REACH_DAYS} days of the run's date: "
            "[-7, -1] is the week before."
        )
    return Side(dataset, columns, where, tuple(days))


def _is_split(section: Section, x: Side, y: Side) -> bool:
    if x.where is None or y.where is None or x.where == y.where:
        return False
    from dpstats_jobs._jobfile.filters import exclusive  # Heavy, like all that reads cells.

    if not exclusive(x.where, y.where):
        return False
    splitting = set(map(fold, x.where.columns)) & set(map(fold, y.where.columns))
    for column in (*(x.columns or ()), *(y.columns or ())):
        if fold(column) in splitting:
            raise section.error(f"{column!r} splits the samples, so it cannot be tested. Leave it out.")
    return True


def _check_pairs(section: Section, x: Side, y: Side) -> None:
    if (x.where or y.where) and replace(x, columns=None) != replace(y, columns=None):
        raise section.error(
            "hsic pairs x and y row by row, so a filter needs the same dataset, days and where on both sides."
        )
    if x == y and x.columns is None:
        raise section.error("x and y are the same. Give one of them columns; the other takes the rest.")


def _cost(section: Section, options: Options, datasets: tuple[Dataset, ...]) -> Cost:
    """Private scales, which only the data's kinds can rule in or out, would not raise it."""
    assert options.guarantee is not None
    renyi = options.guarantee.renyi_order is not None
    for dataset in datasets:
        if renyi and dataset.budget and dataset.budget.accounting == "sum":
            raise section.error(
                f"a Rényi guarantee cannot be added to the `sum` budget of dataset {dataset.name!r}. Drop "
                'renyi_order, or open the budget with accounting = "zcdp".'
            )
    total = sum((Cost(charge.epsilon, charge.delta, charge.rho) for charge in options.charges()), Cost())
    return Cost(rho=total.rho) if renyi else total
