"""What the operator is told once the tables are read: what is unclear, and which cells did not fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dpstats._data.cells.text import DATES, NUMBERS, Seen
from dpstats._data.cells.votes import MARGIN, candidates, filled
from dpstats.errors import DataError, Quote
from dpstats_pipeline._sources.faults import ReadingWarning
from dpstats_pipeline._staging.kinds import EITHER, Evidence, Verdict

_NOUNS = {"numeric": "a number", "datetime": "a date"}
_TWO_READINGS = {
    "numeric": "a decimal or thousands. Pass --decimal . or --decimal , (the decimal mark).",
    "datetime": "day first or month first. Pass --date-order dmy or --date-order mdy.",
}


def unclear_kinds(tables: Sequence[Evidence], verdict: Verdict) -> Iterator[DataError]:
    for at in verdict.unclear:
        yield _unclear_kind(tables, at, may_be_categories=verdict.known[at].kind is None)


def unclear_conventions(tables: Sequence[Evidence]) -> Iterator[tuple[DataError, bool]]:
    """Each with whether it is so plain in a table that a job reads for the first time that it stops too."""
    for table in tables:
        for at in table.ambiguous:
            rule, looks = table.rules[at], table.counts[at]
            if rule.kind == "categorical" or not (either := looks[EITHER[rule.kind]].sum()):
                continue
            pin = table.known[at].pinned
            if not (pin[2:] if pin else table.conventions(at))[rule.kind == "datetime"]:
                cell = table.scan.example(at, rule, EITHER[rule.kind])
                words = f" in column {table.names[at]!r} may be {_TWO_READINGS[rule.kind]}"
                is_plain = rule.kind == "datetime" and not pin and either >= max(MARGIN, looks.sum() / 2)
                yield DataError(f"{cell.place}: ", Quote.of_cell(cell.text), words), is_plain


def _unclear_kind(tables: Sequence[Evidence], at: int, may_be_categories: bool) -> DataError:
    if sum(one.counts[at, Seen.NUMBER :].sum() for one in tables) < MARGIN:
        name = tables[0].names[at]
        return DataError(
            f"Column {name!r} has one filled cell, which is too few to tell its kind. Pass --categorical "
            f"{name!r} or --kinds, or leave it out with --columns."
        )
    fitting = [candidates(table.counts[at], table.lists.get(at, {})) for table in tables]
    kind, length = form = max(
        (form for one in fitting for form in one), key=lambda form: sum(one.get(form, 0) for one in fitting)
    )
    placeholder = [Seen.PLACEHOLDER] * (sum(filled(one.counts[at]) for one in tables) < MARGIN)
    table = max(
        zip(tables, fitting, strict=True), key=lambda one: filled(one[0].counts[at]) - one[1].get(form, 0)
    )[0]
    name = table.names[at]
    cell = table.scan.example(at, replace(table.rules[at], kind=kind, length=length), placeholder)
    remedy = f"Pass --kinds '{name}={kind}' to read such cells as missing, or --categorical {name!r}."
    if length:
        remedy = (
            "Nested lists are tested only if they have one length. Correct the cells, leave the column out"
        )
        remedy += f" with --columns{f', or pass --categorical {name!r}' if may_be_categories else ''}."
    return DataError(
        f"{cell.place}: ",
        Quote.of_cell(cell.text),
        f" in column {name!r} is not {_noun(kind, length)}, as other cells are, so its kind is unclear. "
        f"{remedy}",
    )


def _noun(kind: str, length: int) -> str:
    return f"a list of {length} numbers" if length else _NOUNS[kind]


def misfits(table: Evidence) -> Iterator[ReadingWarning]:
    counts = table.counts
    values = counts[:, Seen.NUMBER : Seen.PLACEHOLDER].sum(axis=1)
    fitting = {"numeric": NUMBERS, "datetime": DATES}
    of_kind = {kind: counts[:, looks].sum(axis=1) for kind, looks in fitting.items()}
    for at, (name, rule) in enumerate(zip(table.names, table.rules, strict=True)):
        if rule.kind == "categorical":
            if 2 * counts[at, Seen.MEASURE] > values[at]:
                yield ReadingWarning(
                    Quote(f"Column {name!r}", "A column", (name,)),
                    f" of {table.table} holds numbers with units, which are compared as categories. Move the "
                    "unit from the cells to the header, or pass --categorical if that is right.",
                )
        elif lost := values[at] - (table.lists[at][rule.length] if rule.length else of_kind[rule.kind][at]):
            cell = table.scan.example(at, rule)
            yield ReadingWarning(
                f"{cell.place}: ",
                Quote(f"{cell.text!r} in column {name!r}", "a cell", (cell.text,)),
                f" is not {_noun(rule.kind, rule.length)}, so it is missing ({lost:,} such in all). If that "
                "is right, list it in --na-values. If the column holds codes, pass --categorical.",
            )
