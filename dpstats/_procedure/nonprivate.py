"""From raw statistics to a p-value, for data that needs no protection."""

from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from dpstats._designs.wording import Wording
from dpstats._privacy.sensitivity import Rounding
from dpstats._statistics.statistic import Statistic
from dpstats.errors import no_truth_value


@dataclass(frozen=True)
class Result:
    """The answer of an ordinary permutation test. It is not private, and not fit to publish.

    Attributes
    ----------
    test : str
        The name of the statistic, such as "mmd".
    statistic : float
        The observed statistic; of several, the one with the smallest p-value.
    pvalue : float
        Its p-value, times the number of statistics.
    reject : bool
        Whether `pvalue` is at most `alpha`.
    alpha : float
        The false-alarm rate, as given.
    n_permutations : int
        How many permutations were drawn.
    method, permutations : str
        What the test chose: "exact" or "features", and "uniform" or "subgroup".
    wording : object
        The sentences from which the result's text is made.

    Examples
    --------
    >>> import dpstats
    >>> print(dpstats.nonprivate.mmd_test(range(100), range(100, 200), seed=0))
    Rejected. The samples differ.
      Guarantee:    none; this result is not private
    ...
    """

    test: str
    statistic: float
    pvalue: float
    reject: bool
    alpha: float
    n_permutations: int
    method: str
    permutations: str
    wording: Wording = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name, less `wording`.

        Examples
        --------
        >>> import dpstats
        >>> dpstats.nonprivate.mmd_test(range(100), range(100, 200), seed=0).to_dict()["reject"]
        True
        """
        return {name: value for name, value in vars(self).items() if name != "wording"}

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        words = " ".join(
            [self.wording.findings[self.reject], *([] if self.reject else [self.wording.caveat])]
        )
        return (
            f"{'Rejected' if self.reject else 'Not rejected'}. {words.replace(' and privacy', '')}\n"
            "  Guarantee:    none; this result is not private\n"
            f"  {self.test.upper() + ':':<14}{self.statistic:.6g}\n"
            f"  p-value:      {self.pvalue:.4g}, from {self.n_permutations:,} permutations"
        )


def ranked(statistic: Statistic, values: np.ndarray, rounding: Rounding) -> Result:
    rows = len(values)
    level = statistic.options.level
    level.permutations(rows)
    # A permuted statistic that rounding alone could have put below the observed one is a tie.
    tied = np.sqrt(
        np.maximum(np.maximum(values[:, :1] - 2 * rounding.linear, 0) ** 2 - 2 * rounding.squared, 0)
    )
    ranks = 1 + (values[:, 1:] >= tied).sum(axis=1)
    best = int(np.lexsort((-values[:, 0], ranks))[0])
    return Result(
        statistic.name,
        statistic=float(values[best, 0]),
        pvalue=min(1.0, rows * int(ranks[best]) / values.shape[1]),
        reject=bool(ranks[best] <= level.ranks(statistic.n_permutations, rows)),
        alpha=float(level.alpha),
        n_permutations=statistic.n_permutations,
        method=statistic.method or "exact",
        permutations=statistic.permutations,
        wording=statistic.options.wording,
    )
