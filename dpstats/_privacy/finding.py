"""What the drift test says of a change, once it has rejected."""

from dataclasses import asdict, dataclass
from typing import Any

_IN_WORDS = {
    "higher": "has higher values",
    "lower": "has lower values",
    "categories": "has another mix of categories",
    "more missing": "has more missing cells",
    "fewer missing": "has fewer missing cells",
}


@dataclass(frozen=True)
class Finding:
    """A private account of the largest change from x to y. All of it is noisy, and it can be wrong.

    `column` is None for "more records" and "fewer records", and `segment` is None for the whole table.
    `share` is the share of records that moved, or the relative change in their number. `widespread` says
    that at least three columns changed. The memorization test's `change` is "closer", with no column.
    """

    column: str | None
    segment: Any
    change: str
    share: float
    widespread: bool = False

    def to_dict(self) -> dict[str, Any]:
        plain = self.segment is None or isinstance(self.segment, str | int | float)
        return asdict(self) | {"segment": self.segment if plain else str(self.segment)}

    def __str__(self) -> str:
        share = f"about {100 * self.share:.2g}%" if self.share < 0.995 else f"about {self.share:,.0%}"
        if self.change == "closer":
            return (
                "The synthetic table is closer to its training records than to others: it has a row near "
                f"{share} more of them."
            )
        others = " Several other columns changed too." if self.widespread else ""
        if self.share < 0.005:
            others += " So small a share suggests that the noise has named the wrong change."
        if self.column is None:
            return f"There are {share} {self.change} than in the baseline.{others}"
        where = "" if self.segment is None else f" in segment {self.segment}"
        return (
            f"Column {self.column} {_IN_WORDS[self.change]}{where}: a change in {share} of records.{others}"
        )
