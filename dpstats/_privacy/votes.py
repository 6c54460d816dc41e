"""Private verdicts on a count of votes, of which one record changes at most one. The baselines use them."""

import secrets
from fractions import Fraction

from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.privatizer import _noise, _scale


def tulap_count(votes: int, epsilon: Fraction) -> Fraction:
    """The count plus Tulap noise. Discrete Laplace noise makes it ε-private; the uniform part is free."""
    guarantee = Guarantee(epsilon)
    whole = votes + int(_noise(1, _scale(1, guarantee), guarantee)[0])
    return whole + Fraction(2 * secrets.randbits(52) + 1, 2**53) - Fraction(1, 2)


def randomized_majority(votes: int, voters: int, flip: Fraction) -> bool:
    """Whether most votes are in favour, once each is reversed with a chance of exactly `flip`.

    Only the majority may leave: it is far more private than the single responses are.
    """
    flipped = [secrets.randbelow(flip.denominator) < flip.numerator for _ in range(voters)]
    return 2 * (votes - sum(flipped[:votes]) + sum(flipped[votes:])) > voters
