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
    """A private account of the clearest change, which a test gives once it has rejected.

    It prints as a sentence. All of it is noisy, so a change that barely raised the alarm can be misnamed. It
    never names a category or a threshold, since those are data.

    Attributes
    ----------
    column : str or None
        The column that changed, or the inference test's secret. It is None for a change in the number of
        records, and for the memorization test.
    segment : object or None
        The listed value of ``by`` in which the change lies, or None for the whole table.
    change : str
        What happened:

        - to numbers: "higher", "lower", "above the usual range", "below the usual range" or "rare values";
        - to categories: "categories", "new categories" or "rare values";
        - to booleans: "more true" or "fewer true";
        - to dates, as ages on the table's date: "older" or "newer";
        - to missing cells: "more missing" or "fewer missing";
        - to the number of records: "more records", "fewer records" or "segment vanished";
        - to the unit: "more rows a person" or "fewer rows a person";
        - to two columns: "relation";
        - to a rule: "rule";
        - in a synthetic table: "closer" or "inferred".
    share : float
        The share of the segment's records that moved, or the relative change in their number. It is not the
        size of a shift: if everyone gains 0.2 standard deviations, it is 0.08.
    widespread : bool
        Whether the drift test saw at least three columns change.
    by : str or None
        The column of which `segment` is a value, for the tests that take several.
    other_column : str or None
        The second column of a "relation".
    rule : str or None
        The name of the rule that was broken.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 5000))
    >>> print(dpstats.drift_test(x, y - 1, epsilon=1).finding)
    Column 0 has lower values: a change in about ...% of records.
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
        """Give the finding as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name. A segment that is neither text nor a number becomes text.

        Examples
        --------
        >>> import dpstats
        >>> dpstats.Finding("age", "north", "more missing", 0.15).to_dict()
        {'column': 'age', 'segment': 'north', 'change': 'more missing', 'share': 0.15, ...}
        """
        plain = self.segment is None or isinstance(self.segment, str | int | float)
        return asdict(self) | {"segment": self.segment if plain else str(self.segment)}

    def __str__(self) -> str:
        others = " Several other columns changed too." if self.widespread else ""
        if self.share == 0 and self.change not in ("closer", "inferred", "rule"):
            return f"The noise hides what changed, so this may well be wrong: {self._sentence()}{others}"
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
