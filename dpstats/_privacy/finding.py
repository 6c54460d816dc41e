"""What a test says of a change, once it has rejected."""

from dataclasses import asdict, dataclass
from typing import Any

_IN_WORDS = {
    "higher": "has higher values",
    "lower": "has lower values",
    "above the usual range": "has values above its usual range",
    "below the usual range": "has values below its usual range",
    "rare values": "has changed in its rare values",
    "older": "has older dates than usual",
    "newer": "has newer dates than usual",
    "categories": "has another mix of categories",
    "new categories": "has categories that are new, or were rare",
    "more true": "is more often true",
    "fewer true": "is less often true",
    "more missing": "has more missing cells",
    "fewer missing": "has fewer missing cells",
}
_TWICE = " Some rows may have been loaded twice."


@dataclass(frozen=True)
class Finding:
    """A private account of the largest change. All of it is noisy, and it can be wrong.

    `column` is None for a change in the number of records, and `segment` is None for the whole table. The
    anomaly test also gives `by`, the column of which `segment` is a value. `share` is the share of records
    that moved, or the relative change in their number. `widespread` says that the drift test saw at least
    three columns change. A "relation" is between `column` and `other_column`, and `rule` names a rule that
    was broken. The memorization test's `change` is "closer", with no column, and the inference
    test's "inferred".
    """

    column: str | None
    segment: Any
    change: str
    share: float
    widespread: bool = False
    by: str | None = None
    other_column: str | None = None
    rule: str | None = None

    def to_dict(self) -> dict[str, Any]:
        plain = self.segment is None or isinstance(self.segment, str | int | float)
        return asdict(self) | {"segment": self.segment if plain else str(self.segment)}

    def __str__(self) -> str:
        others = " Several other columns changed too." if self.widespread else ""
        if self.share == 0 and self.change not in ("closer", "inferred", "rule"):
            others += " So small a share suggests that the noise has named the wrong change."
        return self._sentence() + others

    def _sentence(self) -> str:
        share = (
            f"about {float(f'{100 * self.share:.2g}'):f}".rstrip("0").rstrip(".") + "%"
            if self.share < 0.995
            else f"about {self.share:,.0%}"
        )
        segment = self.segment if self.by is None else f"{self.by} = {self.segment}"
        where = "" if self.segment is None else f" in segment {segment}"
        match self.change:
            case "closer":
                return (
                    "The synthetic table is closer to its training records than to others: it has a row near "
                    f"{share} more of them."
                )
            case "inferred":
                return (
                    f"The synthetic table gives away {self.column}: it is guessed right for {share} more of "
                    "its training records than of others."
                )
            case "more records" | "fewer records":
                doubled = _TWICE if self.change == "more records" and abs(self.share - 1) < 0.1 else ""
                return f"There are {share} {self.change}{where} than in the baseline.{doubled}"
            case "segment vanished":
                return f"Segment {segment} has no records, or almost none."
            case "more rows a person":
                return f"People{where} have more rows each than usual: a change in {share} of them.{_TWICE}"
            case "fewer rows a person":
                return f"People{where} have fewer rows each than usual: a change in {share} of them."
            case "rule" if self.column is None:
                return f"Rule {self.rule} is broken: the number of records is outside its limits."
            case "rule":
                return f"Rule {self.rule} is broken{where}, by {share} of records."
            case "relation":
                return f"Columns {self.column} and {self.other_column} no longer move together as they did."
        return f"Column {self.column} {_IN_WORDS[self.change]}{where}: a change in {share} of records."
