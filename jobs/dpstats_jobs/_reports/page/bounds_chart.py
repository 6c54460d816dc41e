"""An audit's lower bounds against its claim, night by night, as paths in an SVG box of 100 by 100."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from dpstats_jobs._ledger.decision import AuditBound

_SHOWN = timedelta(366)
_HEADROOM = 3  # The box is at most this many claims high, so that one gross leak hides no other night.


@dataclass(frozen=True)
class BoundsChart:
    check: str
    latest: AuditBound
    highest: float
    kept: str  # A bar for each night's bound.
    violated: str
    claim: str
    evidence: str  # A line that reaches the claim's when the nights together refute it.
    first: date
    last: date


def bounds_chart(check: str, audits: Mapping[date, AuditBound]) -> BoundsChart:
    """Of the last year, and of the nights that measured what the last one did."""
    last = max(audits)
    latest = audits[last]
    nights = {
        day: one for day, one in sorted(audits.items()) if last - day < _SHOWN and one.scale == latest.scale
    }
    first, highest = min(nights), max(one.bound for one in nights.values())
    claimed = max(one.claim for one in nights.values())
    top = min(max(highest, 1.25 * claimed), _HEADROOM * claimed) or highest or 1.0
    width = 100 / ((last - first).days + 1)

    def left(day: date) -> float:
        return (day - first).days * width

    def height(value: float) -> str:
        return f"{min(max(100 - 100 * value / top, 0), 99):.2f}"

    def bars(violated: bool) -> str:
        return "".join(
            f"M{left(day) + 0.1 * width:.2f} 100V{height(one.bound)}h{0.8 * width:.2f}V100z"
            for day, one in nights.items()
            if (one.verdict == "violated") == violated
        )

    steps = "".join(f"H{left(day):.2f}V{height(one.claim)}" for day, one in nights.items())
    claim = f"M0 {height(nights[first].claim)}{steps}H100"
    evidence = "L".join(
        f"{left(day) + width / 2:.2f} {height(one.evidence * one.claim)}"
        for day, one in nights.items()
        if one.evidence is not None
    )
    return BoundsChart(
        check, latest, highest, bars(False), bars(True), claim, evidence and f"M{evidence}", first, last
    )
