"""Peña and Barrientos's rule for SARRM's settings. It depends on ε and α alone."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import optimize, special

from dpstats.errors import OptionError

_LEAST_SUB_ALPHA = 0.0025
_LARGEST_K = 2**21
_LARGEST_EPSILON = 500.0  # Beyond, the chance of a flip would underflow. Less than was allowed is safe.
_MARGIN = 1 - 1e-8  # Covers the rounding of `privacy_loss` and of its inverse.


@dataclass(frozen=True)
class VotingRule:
    subsets: int  # 2k + 1.
    flip: Fraction  # 1 − p.
    sub_alpha: float


def privacy_loss(k: int, log_odds: float) -> float:
    """log P(B₁ > k)/P(B₀ > k), the loss of the majority of 2k + 1 responses that are true with these odds.

    With C ~ Binomial(2k, 1 − p) and r = P(C > k)/P(C = k), the ratio is (r + p)/(r + 1 − p).
    """
    steps = np.arange(min(k, 40 * math.isqrt(k) + 40))  # Later terms are below exp(−700) of the first.
    r = np.cumprod((k - steps) / (k + 1 + steps) * math.exp(-log_odds)).sum()
    return math.log1p(math.tanh(log_odds / 2) / (r + special.expit(-log_odds)))


def rule_at(k: int, epsilon: float, alpha: float) -> VotingRule:
    """The flips that spend ε on 2k + 1 subsets, and the sub-test level that then gives α; it may be < 0."""
    target = min(epsilon, _LARGEST_EPSILON) * _MARGIN
    log_odds = optimize.brentq(lambda odds: privacy_loss(k, odds) - target, 0, target + 10, xtol=1e-300)
    flip = math.nextafter(special.expit(-log_odds) * (1 + 2**-50), 1)
    in_favour = special.betaincinv(k + 1, k + 1, alpha)  # P(Binomial(2k + 1, this) > k) = α.
    return VotingRule(2 * k + 1, Fraction(flip), min(float((in_favour - flip) / (1 - 2 * flip)), 1) * _MARGIN)


@functools.lru_cache(maxsize=256)
def choose_rule(epsilon: float, alpha: float, fewest_subsets: int) -> VotingRule:
    """The rule with the fewest subsets whose sub-test level is at least 0.0025."""

    def too_few(k: int) -> bool:
        return rule_at(k, epsilon, alpha).sub_alpha < _LEAST_SUB_ALPHA

    high = fewest_subsets // 2
    low = high - 1
    while too_few(high):
        if high > _LARGEST_K:
            raise OptionError(
                f"SARRM cannot run at epsilon={epsilon:g}: it needs over {2 * high:,} subsets. Raise epsilon."
            )
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if too_few(middle) else (low, middle)
    return rule_at(high, epsilon, alpha)
