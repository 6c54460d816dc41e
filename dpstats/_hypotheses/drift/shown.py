"""Every column's gap, for data that needs no protection."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np

from dpstats._docstrings import documented
from dpstats._pictures import Bar, plot
from dpstats._privacy.drift import DriftScores
from dpstats._privacy.finding import Finding
from dpstats.errors import no_truth_value

_SHOWN = 20


@dataclass(frozen=True)
class DriftResult:
    """Every column's exact gap between two samples. None of it is private, or fit to publish.

    Attributes
    ----------
    reject : bool
        Whether a column moved, or the number of records left its band.
    gaps : dict
        Each column's largest difference in a share of records, the largest first.
    moved : tuple of str
        The columns in which that is clearly above the tolerance, in the whole table or in a segment.
    finding : Finding or None
        After a rejection, the clearest change, without noise.
    alpha : float
        The false-alarm rate, as given.
    left_out : tuple of str
        Columns that would differ whatever the records, and so were not tested.

    Examples
    --------
    >>> import dpstats
    >>> result = dpstats.nonprivate.drift_test(range(1000), range(500, 1500))
    >>> result.reject, round(result.gaps["0"], 1)
    (True, 0.5)
    """

    reject: bool
    gaps: dict[str, float]
    moved: tuple[str, ...]
    finding: Finding | None
    alpha: float
    left_out: tuple[str, ...]

    @classmethod
    def of(
        cls, scores: DriftScores, names: list[str], segments: tuple[Any, ...], left_out: tuple[str, ...]
    ) -> Self:
        """Judge the scores that the drift test measured.

        :meta private:
        """
        alpha, scores = scores.alpha, replace(scores, alpha=2 * scores.alpha)  # No noise takes half of it.
        gaps, shares = dict[str, float](), scores.gaps.moved[:, 0] / max(scores.gaps.sizes[:, 0].min(), 1)
        for at in np.argsort(-shares, kind="stable"):
            if names[at] not in left_out or shares[at]:
                gaps.setdefault(names[at], float(shares[at]))
        moved = {names[at] for at in np.flatnonzero(scores.of_columns.max(axis=1) > 0)}
        reject = bool(moved) or bool((scores.of_volume > 0).any())
        finding = scores.clearest(names, segments, len(moved)) if reject else None
        return cls(reject, gaps, tuple(name for name in gaps if name in moved), finding, alpha, left_out)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name, and "test".

        Examples
        --------
        >>> import dpstats
        >>> result = dpstats.nonprivate.drift_test(range(1000), range(500, 1500))
        >>> result.to_dict()["finding"]["change"]
        'higher'
        """
        return {"test": "drift", **asdict(self), "finding": self.finding and self.finding.to_dict()}

    @documented()
    def plot(self, axes: Any = None) -> Any:
        """Draw the 20 largest gaps as bars.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the picture.

        Examples
        --------
        >>> import dpstats
        >>> result = dpstats.nonprivate.drift_test(range(1000), range(500, 1500))
        >>> result.plot().figure.savefig("gaps.png")
        """
        bars = [(name, [Bar(gap, f"{gap:.1%}")]) for name, gap in list(self.gaps.items())[:_SHOWN]]
        return plot(bars, ["gap"], str(self).partition("\n")[0], axes)

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        lines = [f"Rejected. {self.finding}" if self.reject else "Not rejected. No difference was found."]
        lines.append("  Guarantee:    none; this result is not private")
        lines += [f"  Left out:     {', '.join(self.left_out)}"] * bool(self.left_out)
        lines += (
            f"  {gap:6.1%}  {name}{' (moved)' * (name in self.moved)}" for name, gap in self.gaps.items()
        )
        return "\n".join(lines)
