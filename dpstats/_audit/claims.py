"""What a mechanism is said to guarantee, and what one event's two probabilities say against that."""

import math
from dataclasses import dataclass

import numpy as np

# zCDP bounds every order at once, so the best of these costs no confidence.
_ORDERS = 1 + np.geomspace(1e-3, 1e3, 49)[:, None]


@dataclass(frozen=True)
class Claim:
    """(ε, δ)-privacy. `figure` is None when a bound is wanted but nothing is claimed."""

    figure: float | None
    delta: float = 0.0

    @property
    def scale(self) -> str:
        return "ε"

    def loss(self, likelier: np.ndarray, rarer: np.ndarray) -> np.ndarray:
        """The least figure that allows an event these probabilities on two neighbours.

        It grows with `likelier` and falls with `rarer`, so confidence limits for those give one for it.
        Where they show nothing it is negative, which still ranks one event against another.
        """
        ratio = (likelier - self.delta) / rarer
        return np.where(ratio > 1, np.log(np.maximum(ratio, 1)), ratio - 1)

    def most_likely(self, rarer: np.ndarray) -> np.ndarray:
        """For each probability of an event, one that is at least as large as the claim allows a neighbour."""
        low, high = rarer, np.ones(len(rarer))
        for _ in range(45):
            middle = (low + high) / 2
            allowed = self.loss(middle, np.maximum(rarer, 1e-300)) <= self.figure
            low, high = np.where(allowed, middle, low), np.where(allowed, high, middle)
        return high

    def verdict(self, bound: float, largest: float) -> str | None:
        """`largest` is the bound that a mechanism with no privacy would have got."""
        if self.figure is None:
            return None
        if bound > self.figure:
            return "violated"
        return "consistent" if largest > self.figure else "inconclusive"


@dataclass(frozen=True)
class RenyiClaim(Claim):
    order: float = 2.0

    @property
    def scale(self) -> str:
        return f"Rényi ε of order {self.order:g}"

    def loss(self, likelier: np.ndarray, rarer: np.ndarray) -> np.ndarray:
        return np.where(likelier > rarer, _divergence(likelier, rarer, self.order), likelier - rarer)


@dataclass(frozen=True)
class ConcentratedClaim(Claim):
    """ρ-zCDP: the Rényi divergence of each order α is at most ρα."""

    @property
    def scale(self) -> str:
        return "ρ"

    def loss(self, likelier: np.ndarray, rarer: np.ndarray) -> np.ndarray:
        rho = (_divergence(likelier, rarer, _ORDERS) / _ORDERS).max(axis=0)
        return np.where(likelier > rarer, rho, likelier - rarer)


@dataclass(frozen=True)
class GaussianClaim(Claim):
    """μ-Gaussian privacy: neighbours are no easier to tell apart than N(0, 1) and N(μ, 1).

    Its `delta` is only where its ε is stated.
    """

    @property
    def scale(self) -> str:
        return "μ"

    def loss(self, likelier: np.ndarray, rarer: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return ndtri(np.clip(likelier, 1e-300, 1 - 1e-16)) - ndtri(np.clip(rarer, 1e-300, 1 - 1e-16))

    def epsilon(self, mu: float) -> float:
        """The ε at `delta` of a Gaussian mechanism with that μ."""
        from scipy.optimize import brentq
        from scipy.special import log_ndtr, ndtr

        def excess(epsilon: float) -> float:
            return (
                ndtr(mu / 2 - epsilon / mu)
                - math.exp(epsilon + log_ndtr(-mu / 2 - epsilon / mu))
                - self.delta
            )

        return brentq(excess, 0, mu * (mu / 2 + 40)) if mu > 0 and excess(0) > 0 else 0.0


def _divergence(p: np.ndarray, q: np.ndarray, order: float | np.ndarray) -> np.ndarray:
    """The Rényi divergence between two coins, in the larger direction.

    Whether an event occurred is a function of the output, so the outputs diverge at least as much.
    """

    def directed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        heads = order * np.log(first) + (1 - order) * np.log(second)
        tails = order * np.log1p(-first) + (1 - order) * np.log1p(-second)
        return np.logaddexp(heads, tails) / (order - 1)

    p, q = (np.clip(share, 1e-300, 1 - 1e-16) for share in (p, q))
    return np.maximum(directed(p, q), directed(q, p))
