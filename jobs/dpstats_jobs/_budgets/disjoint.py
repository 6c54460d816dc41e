"""What the checks of one run cost together, where some of them provably read no row in common.

Such checks cost a row no more than the dearest of them. Each pays what it costs beyond those before it, so
however far the run gets, the checks that it has decided are paid for. docs/proofs/privacy.md proves it.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from datetime import date

from dpstats_jobs._checks.check import Check
from dpstats_jobs._config.datasets import Side
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.ledger import BudgetCharge

# Each pair needs its own proof, so these keep a job of thousands of checks quick. They only err upwards.
_LARGEST_GROUP, _GROUPS_TRIED = 64, 16


@dataclass
class _Group:
    sides: dict[Check, list[Side]] = field(default_factory=dict)  # The private ones, of each check.

    def admits(self, sides: list[Side]) -> bool:
        from dpstats_jobs._config.disjoint_filters import exclusive  # Heavy, like all that reads cells.

        theirs = (side for some in self.sides.values() for side in some)
        return len(self.sides) < _LARGEST_GROUP and all(
            exclusive(other.where, side.where) for other in theirs for side in sides
        )


def run_charges(checks: Iterable[Check], day: date, payers: Payers) -> dict[Check, tuple[BudgetCharge, ...]]:
    """The charges of checks that are decided in this order, from one reading of their data."""
    found = {check: check.charges(day, payers) for check in checks}
    for group in _groups([check for check in found if found[check]], day, payers):
        paid: dict[str, PrivacyLoss] = defaultdict(PrivacyLoss)
        names = tuple(check.name for check in group)
        for check in group:
            found[check] = tuple(replace(one, group=names, covered=paid[one.part]) for one in found[check])
            for charge in found[check]:
                paid[charge.part] += charge.due
    return found


def _groups(checks: Iterable[Check], day: date, payers: Payers) -> list[list[Check]]:
    by_rows: dict[Hashable, list[_Group]] = defaultdict(list)
    for check in checks:
        sides = [side for side in check.sides if side.dataset.name in payers]
        if (rows := _rows_filtered(check, sides, day)) is None:
            continue
        group = next((one for one in by_rows[rows][-_GROUPS_TRIED:] if one.admits(sides)), None)
        if group is None:
            by_rows[rows].append(group := _Group())
        group.sides[check] = sides
    return [list(group.sides) for groups in by_rows.values() for group in groups if len(group.sides) > 1]


def _rows_filtered(check: Check, sides: list[Side], day: date) -> Hashable | None:
    """Equal for checks whose filters choose among the same rows. None if a filter proves nothing."""
    if any(side.where is None for side in sides):
        return None
    if check.unit is not None:
        return None  # A person can have rows under two filters.
    if check.protects_presence:
        return None  # Its filter is not public, so a changed row can leave one check and enter another.
    dataset = sides[0].dataset
    dates = frozenset(one for side in sides for one in side.dates(day) if dataset.dated)
    if any(side.dataset is not dataset for side in sides):
        return None  # Two tables, or two readings of one, can disagree about a record.
    if len(dates) > 1 and not dataset.partitioned:
        return None  # A record can change its filtered value between dates.
    return dataset, dates, bool(check.loss.epsilon)  # No ε covers a Rényi loss.
