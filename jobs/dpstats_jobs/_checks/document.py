"""A test's decision as it is stored and published, with its plain words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dpstats_jobs._ledger.accounting import in_words
from dpstats_jobs._ledger.ledger import Entry
from dpstats_jobs._settings.datasets import Side

if TYPE_CHECKING:
    from dpstats.extension import Result
    from dpstats_jobs._checks.procedure_check import ProcedureCheck

DOCUMENT_FORMAT = 1
_COLUMNS_NAMED = 8


def release_document(
    check: "ProcedureCheck", entry: Entry, result: "Result", columns: Sequence[Sequence[str]], inferred: bool
) -> dict[str, Any]:
    """Made of the job file, the publishable `columns` of each side, and the result. It holds no path."""
    design = check.procedure.design
    x, y = (_side_in_words(side, names, entry) for side, names in zip(check.sides, columns, strict=True))
    charged = [
        {
            "dataset": charge.payer.dataset,
            "partition": charge.part or None,
            "doubled": charge.loss != check.loss,
            **charge.payer.budget.price(charge.loss),
        }
        for charge in entry.charges
    ]
    return {
        "format": DOCUMENT_FORMAT,
        "name": check.name,
        "reject": bool(result.reject),
        "test": check.test,
        "date": entry.date.isoformat(),
        "revision": entry.revision or None,
        "alpha": result.alpha,
        "finding": _finding(result, design.findings),
        "subject": design.subject.format(x=x, y=y),
        "guarantee": _guarantee(check, result, charged),
        "treated_as_public": _treated_as_public(check, inferred),
        "charged": charged,
        "result": result.to_dict(),
    }


def _side_in_words(side: Side, names: Sequence[str], entry: Entry) -> str:
    columns = ", ".join(names) if len(names) <= _COLUMNS_NAMED else f"{len(names):,} columns"
    first, last = side.dates(entry.date)[0], side.dates(entry.date)[-1]
    dates = "" if not side.dataset.dated else f" of {first}" if first == last else f" of {first} to {last}"
    return f"{side.dataset.name}{dates}{f' where {side.where}' if side.where else ''} ({columns})"


def _finding(result: "Result", findings: Sequence[str]) -> str:
    not_rejected, rejected = findings
    words = [rejected if result.reject else not_rejected]
    if result.min_effect is not None and not result.reject:
        words = [f"No effect above {result.min_effect:g} was shown."]
    if result.column is not None and result.reject:
        words.append(f"Column {result.column} stands out most.")
    if effect := result.effect:
        interval = f"{100 * effect.confidence:.4g}% interval {effect.low:.3g} to {effect.high:.3g}"
        words.append(f"The effect is about {effect.estimate:.3g} ({interval}).")
    return " ".join(words)


def _guarantee(check: "ProcedureCheck", result: "Result", charged: list[dict[str, Any]]) -> str:
    if not charged:
        return "All of its data is public, so nothing was charged."
    unit = check.unit
    words = [f"Each {f'person ({unit})' if unit else 'row'} has {result.guarantee}."]
    if check.may_repeat_records:
        words.append("Someone with rows on several dates of the window counts as several rows.")
    if any(charge["doubled"] for charge in charged):
        words.append("For a record that is in both samples, ε and δ are twice that, and ρ four times.")
    prices = (
        f"{in_words({key: charge[key] for key in ('epsilon', 'delta', 'rho') if key in charge})} to "
        f"{'each date of ' if charge['partition'] else ''}{charge['dataset']}"
        for charge in charged
    )
    return " ".join([*words, f"Charged {' and '.join(dict.fromkeys(prices))}."])


def _treated_as_public(check: "ProcedureCheck", inferred: bool) -> list[str]:
    sides, unit = check.sides, check.unit
    items = [f"all of dataset {side.dataset.name}" for side in sides if side.dataset.budget is None]
    items += [
        f"which rows of {side.dataset.name} have {side.where} (an independence test can protect such a label)"
        for side in sides
        if side.where and side.dataset.budget
    ]
    if unit:
        items.append(f"which rows belong to one person ({unit})")
    if inferred:
        items.append("the kinds of some columns, although they were inferred from their values")
    return list(dict.fromkeys(items))
