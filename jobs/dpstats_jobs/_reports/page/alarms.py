"""An alarm with its incident: what it named, and how it is or was acknowledged."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._reports.wording import percent, what_is_muted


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
            "Column": "none" if finding.column is None else finding.column,
            "Change": finding.change,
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
        if incident.last_date is None:
            return f"Open. It mutes {what_is_muted(incident)}."
        how = "Accepted as the new normal" if incident.rebased else f"Closed after {incident.last_date}"
        who = f"{incident.acknowledged_by} on {(incident.acknowledged_at or '')[:10]}"
        return f"{how}, by {who}" + (f": {incident.reason}" if incident.reason else ".")


def ack_command(job_file: str, incident: Incident, unclosed: Sequence[Incident]) -> str:
    """For a POSIX shell in the job file's folder."""
    names, flags = [job_file, incident.check_name], ["--since", str(incident.first_date)]
    same_night = [
        one
        for one in unclosed
        if (one.check_name, one.first_date) == (incident.check_name, incident.first_date)
    ]
    if len(same_night) > 1:  # A revision raised another alarm.
        flags.append(f"--column={incident.column_name or ''}")
    looks_like_flag = any(name.startswith("-") for name in names)
    return shlex.join(["dpstats", "ack", *([*flags, "--", *names] if looks_like_flag else [*names, *flags])])
