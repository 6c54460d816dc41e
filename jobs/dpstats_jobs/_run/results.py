"""What a run hands back: public and released values only."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dpstats import Finding

_DECISIONS = {"alarm": "REJECTED", "quiet": "not rejected", "open": "incident open", "skipped": "skipped"}


@dataclass(frozen=True)
class CheckResult:
    """One check's decision. `replayed` means that it came from the ledger, and cost nothing this time."""

    name: str
    reject: bool
    replayed: bool
    _document: dict[str, Any] = field(repr=False)

    @property
    def state(self) -> str:
        """One of "quiet", "alarm", "open" (wholly muted by an incident) and "skipped"."""
        return self._document["state"]

    @property
    def finding(self) -> Finding | None:
        """What a drift check's alarm named."""
        found = self._document["finding"]
        return Finding(**found) if isinstance(found, dict) else None

    @property
    def verdict(self) -> str | None:
        """Of an audit of a claim: "violated", "consistent" or "inconclusive". None for other checks."""
        return self._document.get("audit", {}).get("verdict")

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "reject": self.reject, "replayed": self.replayed} | self._document

    def __str__(self) -> str:
        decision = "inconclusive" if self.verdict == "inconclusive" else _DECISIONS[self.state]
        replay = " (replayed, no charge)" if self.replayed else ""
        return f"{self.name}: {decision}{replay}. {self._document['summary']}"


@dataclass(frozen=True)
class RunResult:
    """A job's decisions for one date, with the paths of its JSON release and its HTML report."""

    job: str
    date: datetime.date
    status: str
    checks: tuple[CheckResult, ...]
    release: Path | None = None
    report: Path | None = None

    @property
    def reject(self) -> bool:
        """Whether any check rejected."""
        return any(check.reject for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {
            "job": self.job,
            "date": self.date.isoformat(),
            "checks": [check.to_dict() for check in self.checks],
            "release": self.release and str(self.release),
            "report": self.report and str(self.report),
        }

    def __str__(self) -> str:
        return "\n".join(f"{self.date}  {check}" for check in self.checks)
