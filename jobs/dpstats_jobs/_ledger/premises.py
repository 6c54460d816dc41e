"""What a check's decisions rest on. A report states that for all time, without reading every decision."""

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass, field

import sqlalchemy as sa

from dpstats_jobs._ledger.decision import EXPLANATION, Decision
from dpstats_jobs._ledger.schema import premises, runs


@dataclass
class Premises:
    """Of all of one check's decisions, under whatever settings it has had."""

    watched: bool = False
    presence: bool = True
    assumptions: dict[str, None] = field(default_factory=dict)  # Ordered sets.
    public: dict[str, None] = field(default_factory=dict)

    def add(self, decision: Decision) -> "Premises":
        result = decision.result or {}
        self.watched |= result.get("watched", False)
        # An explanation is made of counts, which an added person moves no more than a changed one.
        self.presence &= decision.test == EXPLANATION or result.get("protects_presence", False)
        self.assumptions |= dict.fromkeys(decision.assumptions)
        self.public |= dict.fromkeys(decision.treated_as_public)
        return self


def record_premises(connection: sa.Connection, job: str, decision: Decision) -> None:
    if not decision.tested:
        return
    described = json.dumps([job, decision.name, vars(Premises().add(decision))])
    digest = hashlib.sha256(described.encode()).hexdigest()
    if connection.scalar(sa.select(premises.c.digest).filter_by(digest=digest)) is None:
        connection.execute(premises.insert().values(digest=digest, run_key=decision.key))


def all_premises(connection: sa.Connection) -> dict[tuple[str, str], Premises]:
    """By job and check."""
    firsts = runs.c.key.in_(sa.select(premises.c.run_key))
    found: dict[tuple[str, str], Premises] = defaultdict(Premises)
    for row in connection.execute(
        sa.select(runs).where(firsts).order_by(runs.c.job, runs.c.updated_at)
    ).all():
        found[row.job, row.check_name].add(Decision.from_row(row))
    return dict(found)
