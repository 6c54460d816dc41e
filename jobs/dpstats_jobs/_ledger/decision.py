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
class CheckResult:
    r"""One check's decision for one date. It holds only public and released values.

    It prints as one line. It has no truth value, so test `reject`.

    Attributes
    ----------
    name, test : str
        The check's name, and its test.
    date : datetime.date
        The date that it is for.
    revision : str
        The name of the revision, or empty text.
    state : {"quiet", "alarm", "open", "skipped", "learning"}
        What came of the check. "open" means that an incident mutes all of it.
    summary : str
        The same in a sentence.
    finding : dpstats.Finding or None
        What an alarm named, if its test names anything.
    replayed : bool
        Whether the decision came from the ledger, and so cost nothing this time.
    alpha : float
        The check's false-alarm rate, or 0 if it was not tested.
    subject, guarantee : str
        What was tested, and under which guarantee, in words.
    treated_as_public, assumptions : tuple of str
        What the guarantee does not cover, and what it or the false-alarm rate rests on.
    charged : tuple of mappings
        What each budget paid.
    result : mapping or None
        The ``to_dict()`` of the test's own result.
    schema_changes : tuple of str
        How the table's columns changed, in words.
    detects : mapping or None
        The least that the check could find.
    muted : bool
        Whether an open incident muted a part of the check.
    audit : object or None
        For an audit of a claim: its ``verdict``, ``scale``, ``claim`` and ``bound``, and the ``evidence`` of
        all nights so far, as a share of what refutes the claim.
    spent : object
        The privacy loss that the check's mechanisms reported. It is not stored, so read `charged` instead.
    key : str
        What identifies the decision in the ledger.
    released_at : str or None
        When the ledger stored it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
    ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 1 }]
    ... ''')
    >>> (check,) = dpstats_jobs.run("job.toml", "2026-03-01").checks
    >>> check.state, check.finding.rule, check.replayed
    ('alarm', 'age', False)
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
        """The column that it named or explained."""
        return self.finding.column if self.finding else (self.result or {}).get("column")

    @property
    def reject(self) -> bool:
        """Whether the check raised an alarm."""
        return self.state == "alarm"

    @property
    def tested(self) -> bool:
        """Whether the data was tested, so that the state is "quiet" or "alarm"."""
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
        r"""Give the decision as plain values that JSON can hold.

        Returns
        -------
        dict
            The decision as a release publishes it, and "replayed".

        Examples
        --------
        >>> from pathlib import Path
        >>> import dpstats_jobs
        >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
        >>> _ = Path("job.toml").write_text('''
        ... name = "visits"
        ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
        ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 1 }]
        ... ''')
        >>> dpstats_jobs.run("job.toml", "2026-03-01").checks[0].to_dict()["reject"]
        True
        """
        return {"name": self.name, "reject": self.reject, "replayed": self.replayed} | self.document()

    def document(self) -> dict[str, Any]:
        """As the ledger stores it, and a release publishes it.

        :meta private:
        """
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
        """A stored decision, as a replay.

        :meta private:
        """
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
        """As any release so far wrote it.

        :meta private:
        """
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


Decision = CheckResult  # What the ledger calls it.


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
