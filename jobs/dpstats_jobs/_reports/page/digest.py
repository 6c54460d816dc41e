"""One pass over a job's decisions, which keeps what the page shows and lets the others go."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from dpstats_jobs._ledger.decision import EXPLANATION, AuditBound, Decision


class Answer(NamedTuple):
    state: str  # A key of `calendar.STATES`.
    revision: str


class Digest:
    def __init__(self, decisions: Iterable[Decision]) -> None:
        self.answers: dict[str, dict[date, list[Answer]]] = {}
        self.latest: dict[str, Decision] = {}
        self.last_tested: dict[str, Decision] = {}  # Muted nights and audits aside.
        self.audits: dict[str, dict[date, AuditBound]] = {}  # Each date's last bound and claim.
        self.alarms: list[Decision] = []
        self.ad_hoc: list[Decision] = []
        self.explanations: list[Decision] = []
        for decision in decisions:
            self._add(decision)

    @property
    def tonight(self) -> date:
        """The last date on which a run decided something."""
        return max((decision.date for decision in self.latest.values()), default=date.min)

    def explanation_of(self, alarm: Decision) -> Decision | None:
        """The last one of the column that it named."""
        wanted = alarm.name, alarm.date, alarm.column
        own = (one for one in self.explanations if (one.name, one.date, one.column) == wanted)
        return [None, *own][-1]

    def _add(self, decision: Decision) -> None:
        if decision.test == EXPLANATION:
            self.explanations.append(decision)
            return
        if decision.ad_hoc:
            self.ad_hoc.append(decision)
            return
        days = self.answers.setdefault(decision.name, {})
        days.setdefault(decision.date, []).append(Answer(shown_state(decision), decision.revision))
        self.latest[decision.name] = decision
        if audit := decision.audit:
            self.audits.setdefault(decision.name, {})[decision.date] = audit
        elif decision.tested:
            self.last_tested[decision.name] = decision
        if decision.reject:
            self.alarms.append(decision)


def shown_state(decision: Decision) -> str:
    if decision.reject:
        return "reject"
    if decision.state == "open":
        return "muted"
    if decision.verdict == "inconclusive":
        return "inconclusive"
    return "partly" if decision.muted else "clear"
