"""A test's result as a `Decision`, with its plain words."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

from dpstats_jobs._config.datasets import Side
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry

if TYPE_CHECKING:
    from dpstats._result import Result
    from dpstats_jobs._checks.hypothesis import HypothesisCheck
    from dpstats_jobs._inputs.reader import CheckInputs

_COLUMNS_NAMED = 8
_DATES_NAMED = 6


def decision_of(
    check: "HypothesisCheck",
    entry: Entry,
    result: "Result",
    columns: Sequence[Sequence[str]],
    inputs: "CheckInputs",
    detects: dict[str, Any] | None,
) -> Decision:
    """Made of the job file, the publishable `columns` of each side, and the result. It holds no path."""
    if check.protects_presence:  # The order of a JSON file's keys is that of its first records.
        columns = [sorted(names) for names in columns]
    roles = *check.procedure.inputs, *check.procedure.references
    read = {role: _side_in_words(check.sides[at], columns[at], entry) for at, role in enumerate(roles)}
    spent = PrivacyLoss.total(result.published_charges, renyi=result.renyi_order is not None)
    paid = charged(entry.settled(check.loss, spent), check.sides)
    return entry.decided(
        check.test,
        result.reject,
        result.summary,
        alpha=result.alpha,
        finding=result.finding,
        subject=result.wording.subject.format(**read),
        guarantee=_guarantee(check, result, paid),
        treated_as_public=_treated_as_public(check),
        assumptions=result.assumptions,
        charged=paid,
        result=result.to_dict(),
        schema_changes=tuple(dict.fromkeys(text for side in inputs.sides for text in side.changes.notes)),
        detects=detects,
        spent=spent,
    )


def charged(charges: Sequence[BudgetCharge], sides: Sequence[Side]) -> tuple[dict[str, Any], ...]:
    """What a check of these sides adds to each budget."""
    found = []
    for charge in charges:
        payer, name = charge.payer, charge.payer.budget.name
        read = (side.dataset.name for side in sides if name and side.dataset.name in payer.datasets)
        found.append(
            {
                "dataset": next(read, payer.dataset),
                **({"budget": name} if name else {}),
                "partition": charge.part or None,
                "doubled": charge.doubled,
                **({"disjoint_checks": list(charge.group)} if charge.group else {}),
                **payer.budget.price(charge.due),
            }
        )
    return tuple(found)


def _side_in_words(side: Side, names: Sequence[str], entry: Entry) -> str:
    columns = ", ".join(names) if len(names) <= _COLUMNS_NAMED else f"{len(names):,} columns"
    dates = f" of {_dates_in_words(side.dates(entry.date))}" if side.dataset.dated else ""
    rows = f" where {_filter_of(side)}" if side.where else ""
    if side.half is not None:
        rows = f", {('first', 'second')[side.half[1]]} group by {side.half[0]}"
    return f"{side.dataset.name}{dates}{rows} ({columns})"


def _filter_of(side: Side) -> str:
    from dpstats_jobs._checks.filter_words import filter_in_words  # Heavy, like all that reads cells.

    assert side.where is not None
    return filter_in_words(side.where)


def _dates_in_words(dates: Sequence[date]) -> str:
    first, last = dates[0], dates[-1]
    if len(dates) == (last - first).days + 1:
        return str(first) if first == last else f"{first} to {last}"
    return (
        ", ".join(map(str, dates))
        if len(dates) <= _DATES_NAMED
        else f"{len(dates)} dates from {first} to {last}"
    )


def _guarantee(check: "HypothesisCheck", result: "Result", charged: Sequence[dict[str, Any]]) -> str:
    if all(side.dataset.budget is None for side in check.sides):
        return "All of its data is public, so nothing was charged."
    unit = check.unit
    words = [f"Each {f'person ({unit})' if unit else 'row'} has {result.guarantee}."]
    if result.protects_presence:
        proviso = ", as long as every check of the round does" if result.watched else ""
        words.append(f"That covers whether they are in the data at all, as well as their values{proviso}.")
    if check.may_repeat_records:
        words.append("Someone with rows on several dates of the window counts as several rows.")
    if any(charge["doubled"] for charge in charged):
        words.append("For a record that is in both samples, ε and δ are twice that, and ρ four times.")
    if any("disjoint_checks" in charge for charge in charged):
        words.append("It is one of several checks with no row in common, which together pay for the dearest.")
    if result.watched:
        return " ".join([*words, "The round was charged when it opened, and an alarm ends it."])
    prices = (
        f"{in_words({key: charge[key] for key in ('epsilon', 'delta', 'rho') if key in charge})} to "
        f"{'each date of ' if charge['partition'] else ''}{charge.get('budget', charge['dataset'])}"
        for charge in charged
    )
    return " ".join([*words, f"Charged {' and '.join(dict.fromkeys(prices))}."])


def _treated_as_public(check: "HypothesisCheck") -> tuple[str, ...]:
    sides, unit = check.sides, check.unit
    items = [f"all of dataset {side.dataset.name}" for side in sides if side.dataset.budget is None]
    items += [
        f"which rows of {side.dataset.name} are those where {_filter_of(side)} (an independence test can "
        "protect such a label)"
        for side in sides
        if side.where and side.dataset.budget and not check.protects_presence
    ]
    items += [
        f"which rows of {side.dataset.name} are in each group by {side.half[0]}"
        for side in sides
        if side.half and side.dataset.budget and not check.protects_presence
    ]
    for dataset in (side.dataset for side in sides if side.dataset.date_column and side.dataset.budget):
        if dataset.ready is None:
            items.append(f"which dates of {dataset.name} have any rows")
        if not check.protects_presence:
            items.append(f"the date of each row of {dataset.name} ({dataset.date_column})")
    options = check.procedure.options
    if "given" in check.options and not check.protects_presence:
        items.append(f"which stratum of {' and '.join(options.untested)} each row is in")
    if check.procedure.arrangement == "groups":
        items.append(f"which group of {(sides[1].columns or ())[0]} each row is in")
    if unit and not check.protects_presence:
        items.append(f"which rows belong to one person ({unit})")
    return tuple(dict.fromkeys(items))
