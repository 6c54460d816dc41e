"""A check's decision: one record, from the check that draws it to the ledger and all that is published."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, NoReturn, Self, TypeVar

import sqlalchemy as sa

from dpstats import Finding
from dpstats.errors import no_truth_value
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.schema import AD_HOC
from dpstats_jobs.errors import LedgerError

# A new key with a default keeps the format. A key that changes its meaning needs the next one.
FORMAT = 2

EXPLANATION = "explanation"  # The `test` of what `dpstats explain` stores. Its `result` is an `Explanation`.

Record = TypeVar("Record")
State = Literal["quiet", "alarm", "open", "skipped", "learning"]
_HEADLINES: dict[State, str] = {
    "quiet": "not rejected",
    "alarm": "REJECTED",
    "open": "incident open",
    "skipped": "skipped",
    "learning": "learning",
}


@dataclass(frozen=True)
class AuditBound:
    """What an audit proved about a claim. `scale` names the unit of both, such as ε."""

    verdict: str
    scale: str
    claim: float
    bound: float
    evidence: float | None = None  # From this and earlier nights, as a share of what refutes the claim.


@dataclass(frozen=True)
class Decision:
    """One check's decision for one date. It holds only public and released values.

    `state` is "quiet", "alarm", "open" (wholly muted by an incident), "skipped" or "learning", and `summary`
    says the same in a sentence. `finding` is what an alarm named, if its test names anything. `replayed`
    means that the decision came from the ledger, and cost nothing this time. `to_dict()` gives it for JSON.
    """

    key: str = field(repr=False)
    name: str
    test: str
    date: datetime.date
    revision: str
    state: State
    summary: str
    # The defaults are those of a check that was not tested.
    alpha: float = 0.0
    finding: Finding | None = None
    subject: str = field(default="No data was tested.", repr=False)
    guarantee: str = field(default="Nothing was released or charged.", repr=False)
    treated_as_public: tuple[str, ...] = field(default=(), repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    charged: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)  # What each budget paid.
    result: Mapping[str, Any] | None = field(default=None, repr=False)  # The test's own `to_dict()`.
    schema_changes: tuple[str, ...] = field(default=(), repr=False)
    detects: Mapping[str, Any] | None = field(default=None, repr=False)  # The least that it could find.
    muted: bool = field(default=False, repr=False)  # In part, by an incident.
    audit: AuditBound | None = field(default=None, repr=False)
    # As its mechanisms report it, to be held against its reservation. The ledger keeps the charges instead.
    spent: PrivacyLoss = field(default_factory=PrivacyLoss, repr=False, compare=False)
    released_at: str | None = field(default=None, repr=False)  # None unless the ledger has stored it.
    replayed: bool = False

    @property
    def column(self) -> str | None:
        """The one that it named or explained."""
        return self.finding.column if self.finding else (self.result or {}).get("column")

    @property
    def reject(self) -> bool:
        return self.state == "alarm"

    @property
    def tested(self) -> bool:
        return self.state in ("quiet", "alarm")

    @property
    def ad_hoc(self) -> bool:
        """Whether it was asked once, and not by the job file."""
        return self.key.startswith(AD_HOC)

    @property
    def verdict(self) -> str | None:
        """Of an audit of a claim: "violated", "consistent" or "inconclusive". None for other checks."""
        return None if self.audit is None else self.audit.verdict

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        headline = "inconclusive" if self.verdict == "inconclusive" else _HEADLINES[self.state]
        return f"{self.name}: {headline}{' (replayed, no charge)' if self.replayed else ''}. {self.summary}"

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "reject": self.reject, "replayed": self.replayed} | self.document()

    def document(self) -> dict[str, Any]:
        """As the ledger stores it, and a release publishes it."""
        return {
            "format": FORMAT,
            "name": self.name,
            "reject": self.reject,
            "test": self.test,
            "date": self.date.isoformat(),
            "revision": self.revision or None,
            "alpha": self.alpha,
            "state": self.state,
            "summary": self.summary,
            "finding": self.finding and self.finding.to_dict(),
            "subject": self.subject,
            "guarantee": self.guarantee,
            "treated_as_public": list(self.treated_as_public),
            "assumptions": list(self.assumptions),
            "charged": list(self.charged),
            "result": self.result,
            "schema_changes": list(self.schema_changes),
            "detects": self.detects,
            "muted": self.muted,
            **({"ad_hoc": True} if self.ad_hoc else {}),
            **({} if self.audit is None else {"audit": asdict(self.audit)}),
        }

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> Self:
        """A stored decision, as a replay."""
        try:
            return cls.from_document(
                json.loads(row.document), row.key, row.date, row.revision, row.updated_at
            )
        except (ValueError, TypeError, LookupError, AttributeError):
            raise LedgerError("The ledger is damaged: a release is unreadable. Restore a backup.") from None

    @classmethod
    def from_document(
        cls, document: dict[str, Any], key: str, day: datetime.date, revision: str, released_at: str
    ) -> Self:
        """As any release so far wrote it."""
        stored = _in_current_format(document)
        found = {name: tuple(one) if isinstance(one, list) else one for name, one in stored.items()}
        found |= {
            "key": key,
            "date": day,
            "revision": revision,
            "finding": stored["finding"] and _record(Finding, stored["finding"]),
            "audit": stored.get("audit") and _record(AuditBound, stored["audit"]),
            "released_at": released_at,
            "replayed": True,
        }
        return _record(cls, found)


def _record(kind: type[Record], stored: Mapping[str, Any]) -> Record:
    """Keys that were added after it was stored take their defaults, and unknown ones are passed over."""
    names = {one.name for one in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in stored.items() if name in names})


def _in_current_format(stored: dict[str, Any]) -> dict[str, Any]:
    if stored["format"] > FORMAT:
        raise LedgerError(
            f"The ledger holds a decision of format {stored['format']}, from a newer dpstats; this one knows "
            f"formats up to {FORMAT}. Upgrade dpstats."
        )
    if stored["format"] == 1:  # Its `finding` is the sentence. Version 0.1.0 wrote none of the other three.
        return stored | {
            "finding": None,
            "summary": stored["finding"],
            "state": "alarm" if stored["reject"] else "quiet",
            "assumptions": stored["result"]["assumptions"],
        }
    return stored
