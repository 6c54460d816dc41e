"""What `explain` returns: one column, before and after. All of it is noisy, and fit to publish."""

import datetime
import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from dpstats import _pictures as pictures
from dpstats._docstrings import documented
from dpstats._pictures import Bar, Group

_SERIES = "before", "after"
_NOTABLE = 0.02  # A smaller change in a share goes unmentioned, unless it is the largest.
_SWAMPING = 0.25  # With a wider margin, shares are shown only if they differ by more than it.


@dataclass(frozen=True)
class Explanation:
    """One column before and after, as `explain` returns it. All of it is noisy, and fit to publish.

    It prints in plain words, and a notebook shows it as bars.

    Attributes
    ----------
    column : str
        The name of the column.
    kind : {"number", "date", "age", "category"}
        What its values are. An "age" is a date, counted in days on the data's own date.
    before, after : mapping
        They map quantiles to values, or categories to their shares of all records. A quantile is left out
        where too few records have a value: the median takes about 520/ε of them.
    missing : pair of floats
        The shares of missing cells, before and after.
    other : pair of floats
        The shares of the categories that are not named, before and after.
    margin : float
        Noise seldom changes a share by more than this.
    epsilon, delta : float
        What the explanation cost.
    segment : str or None
        The segment that a job's explanation is about, as in "site = north".

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> monday = np.random.default_rng(0).normal(78, 15, 10_000)
    >>> found = dpstats.explain(monday, 2 * monday, epsilon=1)
    >>> found.kind, list(found.after)
    ('number', [0.25, 0.5, 0.75])
    """

    column: str
    kind: Literal["number", "date", "age", "category"]
    before: Mapping[Any, Any]
    after: Mapping[Any, Any]
    missing: tuple[float, float]
    other: tuple[float, float]
    margin: float
    epsilon: float
    delta: float
    segment: str | None = None

    @property
    def summary(self) -> str:
        """The change in plain words."""
        words = self._of_shares() if self.kind == "category" else self._of_quantiles()
        if abs(self.missing[1] - self.missing[0]) >= max(_NOTABLE, self.margin):
            words += f" Missing cells went from {_percent(self.missing[0])} to {_percent(self.missing[1])}."
        if self.margin > _NOTABLE and (self.kind == "category" or not (self.before and self.after)):
            words += f" Noise may change a share by {100 * self.margin:.0f} percentage points."
        return f"In {self.column}{f' where {self.segment}' if self.segment else ''}, {words}"

    @property
    def guarantee(self) -> str:
        """The privacy guarantee in words."""
        return f"differential privacy with ε = {self.epsilon:g}" + f", δ = {self.delta:g}" * bool(self.delta)

    @documented()
    def plot(self, axes: Any = None) -> Any:
        """Draw the column before and after, as bars.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the picture.

        Examples
        --------
        >>> import dpstats
        >>> axes = dpstats.explain(range(2000), range(4000), epsilon=1).plot()
        >>> axes.figure.savefig("column.png")
        """
        return pictures.plot(self._bars(), _SERIES, self.summary, axes)

    def picture(self) -> str:
        """Give the bars of `plot` as HTML, which needs no Matplotlib.

        Returns
        -------
        str
            A fragment to put in a page.

        Examples
        --------
        >>> import dpstats
        >>> "median" in dpstats.explain(range(2000), range(4000), epsilon=2).picture()
        True
        """
        return pictures.as_html(self._bars(), _SERIES)

    def to_dict(self) -> dict[str, Any]:
        """Give the explanation as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name. "before" and "after" are lists of pairs.

        Examples
        --------
        >>> import dpstats
        >>> dpstats.explain(range(2000), range(4000), epsilon=1).to_dict()["kind"]
        'number'
        """
        pairs = {name: [list(map(_plain, one)) for one in getattr(self, name).items()] for name in _SERIES}
        return vars(self) | pairs | {"missing": list(self.missing), "other": list(self.other)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild an explanation from its plain values.

        Parameters
        ----------
        stored : mapping
            What `to_dict` gave.

        Returns
        -------
        Explanation
            One that equals the original.

        Examples
        --------
        >>> import dpstats
        >>> found = dpstats.explain(range(2000), range(4000), epsilon=1)
        >>> dpstats.Explanation.from_dict(found.to_dict()) == found
        True
        """
        read: Any = datetime.date.fromisoformat if stored["kind"] == "date" else _plain
        found = {name: {key: read(value) for key, value in stored[name]} for name in _SERIES}
        return cls(
            **{**stored, **found, "missing": tuple(stored["missing"]), "other": tuple(stored["other"])}
        )

    def __str__(self) -> str:
        lines = (
            f"  {label + ':':<13} " + " → ".join(bar.text if bar else "unknown" for bar in bars)
            for label, bars in self._bars()
        )
        return "\n".join([self.summary, *lines, f"  {'Guarantee:':<13} {self.guarantee}"])

    def _repr_html_(self) -> str:
        return f"<p><strong>{html.escape(self.summary)}</strong></p>{self.picture()}"

    def _shown(self, value: Any) -> str:
        if self.kind == "date":
            return str(value)
        digits = f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
        return digits + " days old" * (self.kind == "age")

    def _of_quantiles(self) -> str:
        if 0.5 not in self.before or 0.5 not in self.after:
            return (
                "too few records have a value to tell the median, which takes about "
                f"{float(f'{520 / self.epsilon:.2g}'):,.0f} at this ε. A larger ε needs fewer."
            )
        old, new = self.before[0.5], self.after[0.5]
        ratio = f" (×{float(f'{new / old:.3g}'):,g})" if self.kind == "number" and old * new > 0 else ""
        words = f"the median went from {self._shown(old)} to {self._shown(new)}{ratio}."
        if old == new:
            words = f"the median stayed at {self._shown(new)}."
        was, now = (one.get(0.25) == one[0.5] == one.get(0.75) for one in (self.before, self.after))
        return words + " Most records now have that one value." * (now and not was)

    def _of_shares(self) -> str:
        if not self.after:
            return "no category is named. List public ones, or give a delta with which to name common ones."
        clear = (one for one in self._shares() if self._stands_out(*one[1:]))
        if not (moves := sorted(clear, key=lambda one: -abs(one[2] - one[1]))):
            return "no change in a category's share stands out from the noise. A larger ε shows more."
        told = [one for at, one in enumerate(moves[:3]) if not at or abs(one[2] - one[1]) >= _NOTABLE]
        return (
            "; ".join(f"{name} went from {_percent(old)} to {_percent(new)}" for name, old, new in told) + "."
        )

    def _stands_out(self, old: float, new: float) -> bool:
        return self.margin <= _SWAMPING or abs(new - old) >= self.margin

    def _shares(self) -> list[tuple[str, float, float]]:
        named = [(_name(key), self.before[key], share) for key, share in self.after.items()]
        return named + [("the other categories", *self.other)] * (max(self.other) >= _NOTABLE / 4)

    def _bars(self) -> list[Group]:
        values, missing = [*self.before.values(), *self.after.values()], ("missing", *self.missing)
        if self.kind == "category" or not values:
            shares = self._shares() if values else []
            shares += [missing] * (max(self.missing) >= _NOTABLE / 4 or not values)
            return [
                (
                    name.removeprefix("the "),
                    [Bar(one, _percent(one)) if self._stands_out(*both) else None for one in both],
                )
                for name, *both in shares
            ]

        def bar(value: Any) -> Bar:
            return Bar((value - min(values)).days + 1 if self.kind == "date" else value, self._shown(value))

        return [
            (
                "median" if level == 0.5 else f"{100 * level:g}% below",
                [bar(one[level]) if level in one else None for one in (self.before, self.after)],
            )
            for level in sorted({*self.before, *self.after})
        ]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.0995 else f"{share:.1%}"


def _name(category: Any) -> str:
    if isinstance(category, bool):
        return str(category).lower()  # As a filter spells it.
    name = str(category)
    return repr(name if len(name) <= 60 else f"{name[:59]}…")


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else str(value)
