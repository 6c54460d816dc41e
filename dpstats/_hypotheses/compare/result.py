"""What `compare` returns."""

import math
from dataclasses import dataclass
from typing import Any

from dpstats._docstrings import documented
from dpstats._pictures import new_axes
from dpstats._result import Result


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """A private difference of two means or rates, with its interval. `compare` returns one.

    It is a `Result`, and has its fields too. All of it is fit to publish. With fewer than about 15/ε records
    in a sample, `difference` and `means` are NaN, and the interval is the whole range.

    Attributes
    ----------
    outcome : str
        The name of the column.
    difference : float
        The mean of y minus that of x.
    low, high : float
        The ends of the interval.
    means : pair of floats
        The means of x and of y. With strata, both are for one mix of the strata.
    is_rate : bool
        Whether the outcome is boolean, so that the means are rates.
    alternative : str
        "two-sided", "greater" or "less", as given.
    margin : float or None
        The margin of a test of equivalence. With one, `reject` says that the difference is smaller than that.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> north, south = np.random.default_rng(0).normal([[13], [9]], 3, size=(2, 2000))
    >>> found = dpstats.compare(north, south, bounds=(0, 20), epsilon=1)
    >>> found.low < found.difference < found.high < 0
    True
    >>> print(found.summary)
    The mean of the outcome in y minus that in x is -... (95% interval -... to -...).
    """

    outcome: str
    difference: float
    low: float
    high: float
    means: tuple[float, float]
    is_rate: bool
    alternative: str
    margin: float | None

    @property
    def confidence(self) -> float:
        """The interval's confidence is 1 − α, or 1 − 2α with a `margin`, for two one-sided tests."""
        return 1 - self.alpha * (2 if self.margin else 1)

    def to_dict(self) -> dict[str, Any]:
        """Give the comparison as plain values that JSON can hold.

        Returns
        -------
        dict
            The keys of `Result.to_dict`, this class's own fields, and "confidence". None stands for NaN.

        Examples
        --------
        >>> import dpstats
        >>> dpstats.compare([True] * 500, [False] * 500, epsilon=1).to_dict()["confidence"]
        0.95
        """
        unknown = {"difference": None, "means": [None, None]} if math.isnan(self.difference) else {}
        return super().to_dict() | {"means": list(self.means), "confidence": self.confidence} | unknown

    @documented()
    def plot(self, axes: Any = None) -> Any:
        """Draw the difference with its interval, and any margin.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the picture.

        Examples
        --------
        >>> import dpstats
        >>> axes = dpstats.compare([True] * 500, [False] * 500, epsilon=1).plot()
        >>> axes.figure.savefig("difference.png")
        """
        axes = new_axes(axes, self._verdict(), 1)
        axes.plot([self.difference], [0], "o")
        axes.axvline(0, color="grey", linewidth=1)
        if self.margin:
            axes.axvspan(-self.margin, self.margin, color="grey", alpha=0.15)
        axes.hlines(0, self.low, self.high)
        if self.alternative != "two-sided" and not math.isnan(self.difference):  # One end leaves the picture.
            room = 3 * self._reach
            axes.set_xlim(
                min(self.difference - room, -room / 3), max(self.difference + room, room / 3), auto=None
            )
        if self.is_rate:
            axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}")
        axes.set_yticks([])
        axes.set_xlabel(f"{self._subject}: y minus x{f', in{self._units}' * self.is_rate}", parse_math=False)
        return axes

    @property
    def _subject(self) -> str:
        name = f"column {self.outcome}" if self.outcome.isdecimal() else self.outcome
        return f"{'rate' if self.is_rate else 'mean'} of {name}"

    @property
    def _units(self) -> str:
        return " percentage points" if self.is_rate else ""

    @property
    def _reach(self) -> float:
        """From the difference to an end of the interval that the data set."""
        below, above = self.difference - self.low, self.high - self.difference
        return {"greater": below, "less": above}.get(
            self.alternative, max(below, above)
        ) or self.high - self.low

    def _shown(self, value: float, sign: str = "+") -> str:
        """To the second digit of the interval's reach. A rate is in percent."""
        factor = 100 if self.is_rate else 1
        decimals = 1 - math.floor(math.log10(factor * self._reach))
        return f"{factor * value:{sign}z,.{max(decimals, 0)}f}"

    def _verdict(self) -> str:
        if math.isnan(self.difference):
            return (
                f"There are too few records to compare the {self._subject} at this ε. Check that both "
                "samples have values, in a stratum that they share if there are strata."
            )
        low, high = self._shown(self.low), self._shown(self.high)
        ends = {"greater": f"at least {low}", "less": f"at most {high}"}.get(
            self.alternative, f"{low} to {high}"
        )
        words = (
            f"The {self._subject} in y minus that in x is {self._shown(self.difference)}{self._units} "
            f"({100 * self.confidence:g}% interval {ends})."
        )
        if self.margin:
            shown = "is" if self.reject else "was not shown to be"
            words += f" The difference {shown} within ±{self.margin * (100 if self.is_rate else 1):,g}."
        return words

    def _headline(self) -> str:
        return f"{'Rejected' if self.reject else 'Not rejected'}. {self._verdict()}"

    def _lines(self) -> list[tuple[str, str]]:
        lines = [
            (label, f"about {100 * self.alpha:g}% of tests, or fewer" if label == "False alarms" else text)
            for label, text in super()._lines()
        ]
        if math.isnan(self.difference):
            return lines
        x, y = (self._shown(one, "") + "%" * self.is_rate for one in self.means)
        return [("Rates" if self.is_rate else "Means", f"{x} in x, {y} in y"), *lines]
