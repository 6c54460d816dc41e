"""What a check could have detected, in words, from the figures that its decision stored."""

import math
from dataclasses import dataclass

from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._reports.wording import percent

_MEASURES = {
    "share": "A change in this share of records",
    "shift": "A shift of every column, in scales",
    "correlation": "A correlation in each pair of columns",
}


@dataclass(frozen=True)
class DetectionTable:
    heads: list[str]
    rows: list[list[str]]
    sizes_are_public: bool


def detection_table(decision: Decision) -> DetectionTable | None:
    """None unless the decision has those figures. Some tests have no model of their power."""
    if not (stored := decision.detects) or decision.result is None:
        return None
    first, kind = stored["smallest"][0], decision.result["kind"]
    is_hsic = kind.startswith("independence")
    measure = "correlation" if is_hsic else first["measure"]
    heads = [
        "Records" if is_hsic or kind in ("groups", "anomaly") else "Records in each sample",
        _MEASURES[measure],
    ]
    if first["segments"]:
        heads.append(f"Within one of {first['segments']} equal segments")
    rows = [
        [
            " and ".join(f"{count:,}" for count in dict.fromkeys(one["records"])),
            _effect(one["effect"], measure),
            _effect(one["effect_in_segment"], measure),
        ][: len(heads)]
        for one in stored["smallest"]
    ]
    return DetectionTable(heads, rows, stored["sizes_are_public"])


def _effect(size: float | None, measure: str) -> str:
    if size is None:
        return "out of reach"
    if measure == "correlation":  # The model's effect is the slope of y on x, over y's own noise.
        size /= math.hypot(1, size)
    return percent(size) if measure == "share" else f"{size:.2g}"
