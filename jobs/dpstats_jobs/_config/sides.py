"""The keys of a check's table that name its data, such as `x` and `y`."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from dpstats._data.names import fold
from dpstats.extension import Test
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.dates import LONGEST_REACH_DAYS, parse_date
from dpstats_jobs._config.section import Section


def side_keys(test: type[Test[Any]]) -> tuple[str, ...]:
    if test.arrangement == "groups":
        return test.inputs[0], "split"
    return *test.references, *test.inputs, *(["split"] if test.arrangement == "samples" else [])


def parse_sides(check: Section, datasets: Mapping[str, Dataset], test: type[Test[Any]]) -> tuple[Side, ...]:
    """One for each of the test's inputs, and then for each of its references."""
    if test.arrangement == "groups":
        return _with_labels(check, parse_side(check, test.inputs[0], datasets))
    references = [_reference(check, key, datasets) for key in test.references]
    sides = tuple(parse_side(check, key, datasets) for key in test.inputs)
    if references and len(set(sides)) < len(sides) and "split" not in check.values:
        raise check.error(f"{' and '.join(test.inputs)} are the same. Give each its own records.")
    if len(sides) == 2:
        sides = _two_sides(check, *sides, same_rows=test.arrangement == "pairs")
    return *sides, *references


def _reference(check: Section, key: str, datasets: Mapping[str, Dataset]) -> Side:
    side = parse_side(check, key, datasets)
    if side.dataset.budget is not None:
        raise check.error(
            f"{key} names the private dataset {side.dataset.name!r}. This test does not protect that table, "
            "so it must be one that is declared with public = true."
        )
    return side


def _two_sides(check: Section, x: Side, y: Side, same_rows: bool) -> tuple[Side, Side]:
    """Two samples have the same columns, so it is enough to name them for one."""
    exclude = tuple(dict.fromkeys(x.exclude + y.exclude))
    x, y = replace(x, exclude=exclude), replace(y, exclude=exclude)
    for name in (*(x.columns or ()), *(y.columns or ())):
        if fold(name) in map(fold, exclude):
            raise check.error(f"{name!r} is in both columns and exclude. Keep it in one.")
    if same_rows:
        _check_pairs(check, x, y)
        return x, y
    x, y = replace(x, columns=x.columns or y.columns), replace(y, columns=y.columns or x.columns)
    if (rule := check.get("split", str, None)) is None:
        return x, y
    if x != y or x.where or x.spans_dates or check.values.get("watch"):
        raise check.error(
            "split cuts one date of one dataset in two. Make x and y the same, and remove any where, "
            "window of days or watch. Or remove split, and give each side its own where."
        )
    return replace(x, half=(rule, 0)), replace(y, half=(rule, 1))


def _with_labels(check: Section, x: Side) -> tuple[Side, Side]:
    """The records, and beside them the column that `split` names."""
    column = check.get("split", str)
    if fold(column) in map(fold, x.columns or ()):
        raise check.error(f"{column!r} makes the groups, so it cannot be tested. Leave it out of columns.")
    return x, replace(x, columns=(column,))


def with_untested(sides: tuple[Side, ...], test: Test[Any]) -> tuple[Side, ...]:
    """A sample that lists its columns also reads those that make segments or strata. Of pairs, the first."""
    if test.arrangement == "samples" and test.options.reads:
        return tuple(replace(side, columns=tuple(test.options.reads)) for side in sides)
    found = list(sides)
    for at in range(len(test.inputs) if test.arrangement == "samples" else 1):
        if listed := sides[at].columns:
            more = (name for name in test.options.untested if fold(name) not in map(fold, listed))
            found[at] = replace(sides[at], columns=(*listed, *more))
    return tuple(found)


def parse_side(check: Section, key: str, datasets: Mapping[str, Dataset]) -> Side:
    given = check.values.get(key)
    table = {"dataset": given} if isinstance(given, str) else check.get(key, dict)
    section = Section(
        table,
        f"{key} of {check.place}",
        ("dataset", "columns", "exclude", "where", "days", "step", "dates", "min_days"),
    )
    dataset, columns = datasets[section.choice("dataset", datasets)], section.texts("columns", None)
    if columns is not None and (not columns or len(set(columns)) < len(columns)):
        raise section.error("columns must name at least one column, and each once.")
    where = table.get("where")
    with section.blamed():
        if where is not None:
            from dpstats._data.filters.parser import parse_filter
            from dpstats_pipeline.extension import filter_from_mapping

            where = parse_filter(where) if isinstance(where, str) else filter_from_mapping(where)
    return _with_window(section, Side(dataset, columns, where, exclude=section.texts("exclude", ())))


def _with_window(section: Section, side: Side) -> Side:
    days, step = section.get("days", list, [0, 0]), section.get("step", int, 1)
    within = all(type(day) is int and abs(day) <= LONGEST_REACH_DAYS for day in days)
    if len(days) != 2 or not within or days[0] > days[1]:
        raise section.error(
            f"days must be [first, last], within {LONGEST_REACH_DAYS} days of the run's date: "
            "[-7, -1] is the week before."
        )
    fixed = _fixed_dates(section) if "dates" in section.values else None
    span = (fixed[1] - fixed[0]).days if fixed else days[1] - days[0]
    if step < 1 or (span + 1 < step if fixed else span % step):
        raise section.error(
            "step must be a positive number of days that fits the window: days = [-28, -7] with step = 7 is "
            "the same weekday of the four weeks before."
        )
    count, min_days = (span + 1) // step if fixed else span // step + 1, section.get("min_days", int, None)
    if min_days is not None and not 1 <= min_days <= count:
        raise section.error(f"min_days must be from 1 to {count}, the number of dates in the window.")
    if side.dataset.snapshot and (fixed or days != [0, 0]):
        raise section.error('a snapshot holds only the date of the run. To look back, use test = "anomaly".')
    return replace(side, days=tuple(days), step=step, fixed=fixed, min_days=min_days)


def _fixed_dates(section: Section) -> tuple[date, date]:
    if "days" in section.values:
        raise section.error(
            "it has both days, which move with the run's date, and dates, which are fixed. Keep one."
        )
    ends = section.get("dates", list)
    if len(ends) == 2 and not {"today", "yesterday"} & set(map(str, ends)):
        with section.blamed():
            first, last = map(parse_date, ends)
        if 0 <= (last - first).days <= LONGEST_REACH_DAYS:
            return first, last
    raise section.error(
        f'dates must be [first, last], such as ["2026-01-01", "2026-01-28"], at most {LONGEST_REACH_DAYS} '
        "days apart."
    )


def are_disjoint(section: Section, x: Side, y: Side) -> bool:
    """Whether no row can pass the filters of both sides."""
    if x.half is not None:
        return True
    if x.where is None or y.where is None or x.where == y.where:
        return False
    from dpstats_jobs._config.disjoint_filters import exclusive  # Heavy, like all that reads cells.

    if not exclusive(x.where, y.where):
        return False
    splitting = set(map(fold, x.where.columns)) & set(map(fold, y.where.columns))
    for column in (*(x.columns or ()), *(y.columns or ())):
        if fold(column) in splitting:
            raise section.error(
                f"{column!r} divides x from y, so it cannot be tested. Leave it out of columns."
            )
    return True


def _check_pairs(section: Section, x: Side, y: Side) -> None:
    if (x.where or y.where) and replace(x, columns=None) != replace(y, columns=None):
        raise section.error(
            f"{section.values['test']} pairs x and y row by row, so a filter needs the same dataset, days "
            "and where on both sides."
        )
    if (x.min_days or y.min_days) and replace(x, columns=None) != replace(y, columns=None):
        raise section.error(
            "x and y are paired row by row, so min_days needs the same dataset and window on both."
        )
    if x == y and x.columns is None:
        raise section.error("x and y are the same. Give one of them columns; the other takes the rest.")
