"""The scores of the tests of a synthetic table, and the mechanisms of their findings.

As in the drift test, one record that is added, removed or changed moves each score by at most 1.
docs/proofs/audits.md has the proofs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.drift import allowance, in_units, noisy_share, numbers_bound, records_moved
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.sensitivity import share_sensitivity
from dpstats._privacy.split import FindingSplit


@dataclass(frozen=True, repr=False)
class Closeness:
    within: np.ndarray  # (2, distances): the training and holdout records within each. The last has them all.
    radii: np.ndarray  # The positions, among those distances, that get a score of their own.
    tolerance: float
    alpha: float

    @cached_property
    def gaps(self) -> np.ndarray:
        """For each score, nm times the training records' lead in share: the largest, then at each radius."""
        (train, holdout), (n, m) = self.within, self.within[:, -1]
        lead = train * m - holdout * n
        return np.append(lead.max(), lead[self.radii])

    @cached_property
    def scores(self) -> np.ndarray:
        """Half of α is the noise's. The radii, if there are any, take half of the rest."""
        n, m = self.within[:, -1]
        chance = self.alpha / (4 if len(self.radii) else 2)
        allowed = self.tolerance * min(n, m) + allowance(numbers_bound(chance), n, m)
        overall = records_moved(self.gaps[0], n, m) - allowed
        return in_units(np.append(overall, self._of_radii(chance)), share_sensitivity(self.tolerance))

    def _of_radii(self, chance: float) -> np.ndarray:
        """The training records within a radius, less what a random split of those within it would give.

        That count is hypergeometric, so a few copies stand out however large the tables are.
        """
        n, m = map(float, self.within[:, -1])
        total, near = max(n + m, 1.0), self.within[:, self.radii].sum(axis=0)
        spread = (near / total) * (total - near) * (n / total) * (m / total)
        surprise = math.log(max(len(self.radii), 1) / chance)
        # Bernstein's inequality. The last term keeps the root's steps under 1/4.
        return self.gaps[1:] / total - surprise / 3 - np.sqrt(2 * surprise * spread + 4 * surprise**2)


def find_closeness(views: Sequence[Closeness], budget: Guarantee, multiplier: int) -> Finding:
    """The views differ in their columns, and count the same records."""
    split, (n, m) = FindingSplit.of(budget), views[0].within[:, -1]
    best = privatizer.noisy_argmax(np.concatenate([one.scores for one in views]), multiplier, split.choice)
    gap = np.concatenate([one.gaps for one in views])[best]
    return Finding(None, None, "closer", _noisy_lead(gap, n, m, multiplier, split))


def _noisy_lead(gap: np.ndarray, n: np.ndarray, m: np.ndarray, multiplier: int, split: FindingSplit) -> float:
    """The training records' lead, as a share of three digits."""
    share = noisy_share(float(records_moved(gap, n, m)), float(min(n, m)), multiplier, split)
    return float(f"{min(share, 1):.3g}")


@dataclass(frozen=True, repr=False)
class Inferences:
    """Each array has a row for the training records, and one for the holdout."""

    sizes: np.ndarray
    right: np.ndarray
    wins: np.ndarray  # Within each radius. No record both wins and loses.
    losses: np.ndarray
    tolerance: float
    alpha: float

    def _lead(self, counts: np.ndarray, alpha: float, order: int = 1) -> Closeness:
        within = np.column_stack([counts, self.sizes])[::order]
        return Closeness(
            within, np.arange(within.shape[1] - 1 if counts.ndim > 1 else 0), self.tolerance, alpha
        )

    @cached_property
    def scores(self) -> np.ndarray:
        """Of all the guesses; and at each radius the mean of two, which cancel for shuffled secrets."""
        if self.tolerance:
            return self._lead(self.right, self.alpha).scores
        wins, losses = self._lead(self.wins, self.alpha / 2), self._lead(self.losses, self.alpha / 2, -1)
        return np.append(
            self._lead(self.right, self.alpha / 2).scores, (wins.scores[1:] + losses.scores[1:]) / 2
        )

    def share(self, budget: Guarantee, multiplier: int) -> float:
        (n, m), gap = self.sizes, self._lead(self.right, self.alpha).gaps[0]
        split = replace(
            FindingSplit.of(budget),
            numerator=budget.part(budget.epsilon * 3 / 4),
            denominator=budget.part(budget.epsilon / 4),
        )
        return _noisy_lead(gap, n, m, multiplier, split)
