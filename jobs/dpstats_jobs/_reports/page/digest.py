"""One pass over a job's releases, which keeps what the page shows and lets the other documents go."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from dpstats_jobs._ledger.ledger import Release


class Answer(NamedTuple):
    state: str  # A key of `calendar.STATES`.
    revision: str


@dataclass
class Premises:
    """What all of one check's decisions rest on, under whatever settings it has had."""

    watched: bool = False
    presence: bool = True
    assumptions: dict[str, None] = field(default_factory=dict)  # Ordered sets.
    public: dict[str, None] = field(default_factory=dict)

    def add(self, document: dict[str, Any]) -> None:
        result = document["result"] or {}  # Version 0.1.0 kept the assumptions only there.
        self.watched |= result.get("watched", False)
        self.presence &= result.get("protects_presence", False)
        self.assumptions |= dict.fromkeys(document.get("assumptions") or result.get("assumptions", ()))
        self.public |= dict.fromkeys(document["treated_as_public"])


class Digest:
    """`premises` cover every date, as a budget does. The rest covers the dates from `first` to `last`."""

    def __init__(self, releases: Iterable[Release], first: date = date.min, last: date = date.max) -> None:
        self.premises: dict[str, Premises] = defaultdict(Premises)
        self.answers: dict[str, dict[date, list[Answer]]] = {}
        self.latest: dict[str, Release] = {}
        self.last_tested: dict[str, Release] = {}  # Muted nights and audits aside.
        self.audits: dict[str, dict[date, dict[str, Any]]] = {}  # Each date's last bound and claim.
        self.alarms: list[Release] = []
        self.ad_hoc: list[Release] = []
        for release in releases:
            if release.state != "open":
                self.premises[release.check].add(release.document)
            if first <= release.date <= last:
                self._add(release)

    @property
    def tonight(self) -> date:
        """The last date on which a run decided something."""
        return max((release.date for release in self.latest.values()), default=date.min)

    def _add(self, release: Release) -> None:
        if release.document.get("ad_hoc"):
            self.ad_hoc.append(release)
            return
        days = self.answers.setdefault(release.check, {})
        days.setdefault(release.date, []).append(Answer(shown_state(release), release.revision))
        self.latest[release.check] = release
        if audit := release.document.get("audit"):
            self.audits.setdefault(release.check, {})[release.date] = audit
        elif release.state != "open":
            self.last_tested[release.check] = release
        if release.reject:
            self.alarms.append(release)


def shown_state(release: Release) -> str:
    if release.reject:
        return "reject"
    if release.state == "open":
        return "muted"
    if release.document.get("audit", {}).get("verdict") == "inconclusive":
        return "inconclusive"
    return "partly" if release.document.get("muted") else "clear"
