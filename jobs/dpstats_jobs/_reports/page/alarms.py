"""An alarm with its incident: what it named, and how it is or was acknowledged."""

from dataclasses import dataclass

from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._reports.wording import percent, what_it_concerns


@dataclass(frozen=True)
class Alarm:
    decision: Decision
    incident: Incident | None  # Only a watched check's alarm opens one.

    @property
    def facts(self) -> dict[str, str]:
        """Its finding in parts. A kernel test names a column at most."""
        if (finding := self.decision.finding) is None:
            column = self.incident and self.incident.column_name
            return {"Column": column or "not named", "Since": str(self.decision.date)}
        return {
            **({} if finding.rule is None else {"Rule": finding.rule}),
            **({} if finding.column is None else {"Column": finding.column}),
            **({} if finding.other_column is None else {"Other column": finding.other_column}),
            **({"Change": finding.change} if finding.rule is None else {}),
            "Segment": "whole table" if finding.segment is None else str(finding.segment),
            "Share": f"about {percent(finding.share)}",
            "Since": str(self.decision.date),
        }

    @property
    def finding(self) -> str:
        """Without the summary's account of what other incidents muted that night."""
        return str(self.decision.finding or self.decision.summary)

    @property
    def outcome(self) -> str:
        if (incident := self.incident) is None:
            return "None needed: it mutes nothing."
        if incident.is_open:
            return f"Open. It mutes {what_it_concerns(incident)}." if incident.is_muting else "Open."
        how = "Accepted as the new normal" if incident.rebased else f"Closed after {incident.last_date}"
        how = "Marked as expected" if incident.expected else how
        who = f"{incident.acknowledged_by} on {(incident.acknowledged_at or '')[:10]}"
        return f"{how}, by {who}" + (f": {incident.reason}" if incident.reason else ".")
