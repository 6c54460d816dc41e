"""What a private test returns: the decision, and public values. No statistic or seed."""

import html
from dataclasses import asdict, dataclass, field
from typing import Any, NoReturn

from dpstats._designs.wording import Wording
from dpstats._docstrings import documented
from dpstats._pictures import Bar, plot
from dpstats._privacy.effect import Effect
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Charge, Guarantee
from dpstats.errors import no_truth_value


def learning_in_words(dates: int) -> str:
    return f"The watch is learning what is usual. Dates to go: {dates}, this one included."


@dataclass(frozen=True)
class Result:
    """A private decision, what it cost, and the public facts behind it.

    It prints in plain words, and as a table in a notebook. It has no truth value, so test `reject`. Its text
    and `to_dict` are fit to publish. Some of its fields are for the operator only: see `sizes_withheld`.

    Attributes
    ----------
    reject : bool
        The decision: true if an effect was shown.
    finding : Finding or None
        What changed, after a drift, anomaly, rules, memorization or inference test has rejected.
    pvalue : float or None
        The p-value, if you passed ``pvalue=True``. With ``per_column`` it is the least of `pvalues`.
    pvalues : dict or None
        With ``pvalue`` and ``per_column``: each column's p-value, corrected for their number by Holm's
        method.
    column : str or None
        The column that stands out most, with ``explain_epsilon`` or after the alarm of a watched
        ``per_column`` test. Without a rejection it may be chance.
    group : str or None
        The group or stratum that stands out most, with ``explain_epsilon``.
    effect : Effect or None
        The size of the effect, with ``effect_epsilon``.
    left_out : tuple of str
        Columns that would differ whatever the records, and so were not tested.
    learning : int
        Above 0 while a watch has too few dates to test any. At most so many go untested, this one included.
    test : str
        The test that ran, such as "mmd" or "drift".
    kind : str
        Its design, such as "two_sample" or "independence"; or "any" for bare statistics.
    wording : object
        The sentences from which the result's text is made.
    alpha, epsilon, delta : float
        The false-alarm rate and the guarantee, as given.
    renyi_order, min_effect, tolerance : float or None
        The options of those names, as given.
    randomized : bool
        Whether the false-alarm rate was topped up to exactly `alpha`.
    charges : tuple of Charge
        What was spent on each purpose.
    watched : bool
        Whether a watch asked the test. `epsilon` and `charges` are then those of the whole round, which is
        paid once.
    protects_presence : bool
        Whether the guarantee covers adding and removing a record, and not only changing its values.
    assumptions : tuple of str
        What else the guarantee treats as public, or the false-alarm rate rests on.
    n_permutations : int
        How many permutations were drawn; 0 for a test that uses none.
    n_statistics : int
        How many statistics were tested together.
    method, permutations : str or None
        What a permutation test chose: "exact" or "features", and "uniform" or "subgroup".
    sizes : tuple of int
        The numbers of records. It is empty for a test that protects them, as the drift test does.
    sensitivity : float
        How far one record can move a statistic under any permutation; of several statistics, the largest.
    noise_scale : float
        The scale of the decision's noise; of several statistics, the largest.
    sizes_withheld : bool
        True unless ``size`` made the numbers of records public. The text and `to_dict` then leave out all
        that follows from them: `sizes`, `sensitivity`, `noise_scale`, `method`, `permutations` and the
        scales' share of `charges`.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 1000))
    >>> print(dpstats.mmd_test(x, y + 1, epsilon=1, scale=1))
    Rejected. The samples differ.
      Guarantee:    differential privacy with ε = 1
      False alarms: at most 5% of tests
      Test:         MMD, 1,999 permutations
    """

    test: str
    kind: str
    wording: Wording = field(repr=False)
    reject: bool
    alpha: float
    n_permutations: int
    epsilon: float
    delta: float
    renyi_order: float | None
    charges: tuple[Charge, ...] = field(repr=False)
    sensitivity: float = field(repr=False)
    noise_scale: float = field(repr=False)
    sizes: tuple[int, ...] = field(default=(), repr=False)
    sizes_withheld: bool = False
    randomized: bool = False
    method: str | None = field(default=None, repr=False)
    permutations: str | None = field(default=None, repr=False)
    n_statistics: int = 1
    column: str | None = None
    effect: Effect | None = None
    min_effect: float | None = None
    assumptions: tuple[str, ...] = ()
    finding: Finding | None = None
    tolerance: float | None = None
    watched: bool = False
    protects_presence: bool = False
    group: str | None = None
    left_out: tuple[str, ...] = ()
    learning: int = 0
    pvalue: float | None = None
    pvalues: dict[str, float] | None = None

    @property
    def rejected(self) -> tuple[str, ...]:
        """The columns whose own corrected p-value is at most `alpha`."""
        return tuple(name for name, pvalue in (self.pvalues or {}).items() if pvalue <= self.alpha)

    @property
    def summary(self) -> str:
        """The decision in plain words, with what an alarm named."""
        words = [self._verdict()]
        words += [f"{label} {name} stands out most." for label, name in self._named() if self.reject]
        words += [f"It holds for {', '.join(self.rejected)}."] * bool(self.rejected and self.reject)
        words += [f"The p-value is {self.pvalue:.3g}."] if self.pvalue is not None else []
        if self.effect is not None:
            words.append(f"The effect is about {self.effect.estimate:.3g} ({self.effect.interval}).")
        return " ".join(words)

    @property
    def total_epsilon(self) -> float:
        """The sum of `epsilon` and the extra charges."""
        return float(sum(charge.epsilon for charge in self.charges))

    @property
    def published_charges(self) -> tuple[Charge, ...]:
        """The charges, fit to publish. With `sizes_withheld`, the scales' share counts as the decision's."""
        if not self.sizes_withheld or all(one.purpose != "scales" for one in self.charges):
            return self.charges
        decision, scales, *others = self.charges
        order = None if self.renyi_order is None else decision.epsilon / decision.rho
        return Guarantee(decision.epsilon + scales.epsilon, decision.delta, order).charge("decision"), *others

    @property
    def guarantee(self) -> str:
        """The privacy guarantee in words, for `total_epsilon`."""
        if self.renyi_order is not None:
            return f"Rényi differential privacy of order {self.renyi_order:g} with ε = {self.total_epsilon:g}"
        delta = f", δ = {self.delta:g}" if self.delta else ""
        shared = ", for all the questions of its round together" if self.watched else ""
        return f"differential privacy with ε = {self.total_epsilon:g}{delta}{shared}"

    def to_dict(self) -> dict[str, Any]:
        """Give what is fit to publish, as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name, less those that `sizes_withheld` hides, and "total_epsilon". It has "group",
            "learning", "left_out", "pvalue" and "pvalues" only where they are set.

        Examples
        --------
        >>> import dpstats
        >>> result = dpstats.privatize([100] + [0] * 99, sensitivity=1, epsilon=1)
        >>> result.to_dict()["charges"]
        [{'purpose': 'decision', 'epsilon': 1.0, 'delta': 0.0, 'rho': 0.5}]
        """
        found = {
            name: value for name, value in vars(self).items() if name not in ("sizes_withheld", "wording")
        }
        found |= {
            "charges": [charge.to_dict() for charge in self.published_charges],
            "left_out": list(self.left_out),
            "sizes": list(self.sizes),
            "effect": None if self.effect is None else asdict(self.effect),
            "assumptions": list(self.assumptions),
            "total_epsilon": self.total_epsilon,
            "finding": self.finding and self.finding.to_dict(),
        }
        for name in ("group", "learning", "left_out", "pvalue", "pvalues"):
            if found[name] in (None, 0, []):
                del found[name]
        if self.sizes_withheld:
            found |= {"method": None, "permutations": None}
        withheld = ("sizes", "sensitivity", "noise_scale") if self.sizes_withheld else ()
        return {name: value for name, value in found.items() if name not in withheld}

    @documented()
    def plot(self, axes: Any = None) -> Any:
        """Draw the effect, or the finding's share, or else what ε was spent on.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the picture.

        Examples
        --------
        >>> import dpstats
        >>> result = dpstats.privatize([100] + [0] * 99, sensitivity=1, epsilon=1)
        >>> result.plot().figure.savefig("result.png")
        """
        bars = [(f"ε for the {one.purpose}", float(one.epsilon)) for one in self.published_charges]
        if self.effect is not None:
            bars = [
                ("at least", self.effect.low),
                ("effect", self.effect.estimate),
                ("at most", self.effect.high),
            ]
        groups = [(label, [Bar(value, f"{value:.3g}")]) for label, value in bars]
        if (finding := self.finding) is not None:
            shares = [("changed", finding.share), ("tolerated", self.tolerance or 0), ("all records", 1)]
            if finding.rule is not None:  # Each rule has a tolerance of its own.
                label = "break the rule" if finding.column else "beyond the limit"
                shares = [(label, finding.share), ("all records", 1)]
            groups = [(label, [Bar(share, f"{100 * share:.3g}%")]) for label, share in shares]
        return plot(groups, [self.test], self._headline(), axes)

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        return "\n".join([self._headline(), *(f"  {label + ':':<14}{text}" for label, text in self._lines())])

    def _repr_html_(self) -> str:
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(cell.format(label, html.escape(text)) for label, text in self._lines())
        return f"<p><strong>{html.escape(self._headline())}</strong></p><table>{rows}</table>"

    def _verdict(self) -> str:
        if self.learning:
            return learning_in_words(self.learning)
        if self.reject:
            return str(self.finding or self.wording.findings[True])
        return (
            f"No effect above {self.min_effect:g} was shown."
            if self.min_effect
            else self.wording.findings[False]
        )

    def _headline(self) -> str:
        if self.learning:
            return f"Not tested. {self._verdict()}"
        if self.reject:
            return f"Rejected. {self._verdict()}"
        caveat = "That is no proof that there is none." if self.min_effect else self.wording.caveat
        return f"Not rejected. {self._verdict()} {caveat}"

    def _named(self) -> list[tuple[str, str]]:
        named = ("Column", self.column), ("Group" if self.kind == "groups" else "Stratum", self.group)
        return [(label, name) for label, name in named if name is not None]

    def _noise_in_words(self) -> str:
        return f"scale {self.noise_scale:.3g}, for a sensitivity of {self.sensitivity:.3g}"

    def _test_in_words(self) -> str:
        how = [self.test.upper() if self.method else self.test.replace("_", " ")]
        if self.method and not self.sizes_withheld:
            how.append({"exact": "exact kernel", "features": "random features"}[self.method])
        if self.n_permutations:
            family = f" {self.permutations}" if self.permutations and not self.sizes_withheld else ""
            how.append(f"{self.n_permutations:,}{family} permutations")
        if self.n_statistics > 1:
            how.append(f"{self.n_statistics} statistics together")
        return ", ".join(how)

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("Guarantee", self.guarantee), ("False alarms", f"at most {100 * self.alpha:g}% of tests")]
        if len(charges := self.published_charges) > 1:
            lines.append(("Spent", ", ".join(f"{float(c.epsilon):g} on the {c.purpose}" for c in charges)))
        if self.protects_presence:
            proviso = " (if every question of the round does)" if self.watched else ""
            lines.append(("Protects", f"each record's values, and whether it is there at all{proviso}"))
        if self.pvalues:
            each = ", ".join(f"{name} {pvalue:.3g}" for name, pvalue in self.pvalues.items())
            lines.append(("p-values", f"{each} (corrected; they share ε)"))
        elif self.pvalue is not None:
            lines.append(("p-value", f"{self.pvalue:.3g}"))
        lines.append(("Test", self._test_in_words()))
        if self.left_out:
            lines.append(("Left out", ", ".join(self.left_out)))
        if not self.sizes_withheld:
            if self.sizes:
                lines.append(("Records", " + ".join(f"{size:,}" for size in self.sizes)))
            lines.append(("Noise", self._noise_in_words()))
        caveat = "" if self.reject else " (without a rejection, this may be chance)"
        lines += [(label, f"{name} stands out most{caveat}") for label, name in self._named()]
        if self.effect is not None:
            lines.append(("Effect", f"{self.effect.estimate:.3g}, {self.effect.interval}"))
        return lines + [("Assumes", assumption) for assumption in self.assumptions]
