"""Blocks of points as the compiled loops take them, and the bound on those loops' error."""

import math

import numpy as np

from dpstats._backends.backend import Points, Profile
from dpstats._backends.cpu import loops
from dpstats._backends.cpu.arrays import aligned_zeros, padded
from dpstats._backends.cpu.compiled import read_only
from dpstats._execution.rows import spans
from dpstats._privacy.sensitivity import ROUNDOFF

WIDE = 48  # From this many coordinates on, distances come from a matrix product.
_PRODUCT_STEP = 1024  # Coordinates in one product, which bounds the length of its sums.
_SMALL_NORM = 32.0  # The product is used for rows with ‖u‖²/h² up to this; it would lose others' digits.

Operands = tuple[loops.Side, loops.Side, np.ndarray, loops.Rates]


def entry_error(profile: Profile) -> float:
    chain = min(profile.dimension, _PRODUCT_STEP) + profile.dimension // _PRODUCT_STEP + 8
    # A relative error r in t moves the kernel by under r/2; an absolute one, by no more than itself.
    roundoffs = (chain + profile.categories) / 2
    if profile.dimension >= WIDE and profile.power == 2:
        roundoffs += 4 * _SMALL_NORM * chain
    return (roundoffs + 10 * profile.squarings[1] + 4) * ROUNDOFF


def operands(profile: Profile, left: Points, right: Points) -> Operands:
    a, b = profile.coordinates(left, right)
    known = np.empty((0, 0))
    if a.shape[1] >= WIDE:
        known = padded(_wide_distances(profile, a, b), loops.PANEL, loops.WIDE_PANEL)
        a, b = a[:, :0], b[:, :0]
    rates = profile.rates / math.log(2) if profile.exponential else profile.rates
    # The odd 8 keeps the rows of the transpose out of one another's cache sets.
    across = [read_only(padded(part.T, loops.PANEL, loops.WIDE_PANEL + 8)) for part in (b, right.categories)]
    shape = profile.power == 2, profile.exponential, rates, profile.squarings[0]
    return (read_only(a), read_only(left.categories)), (across[0], across[1]), known, shape


def band(given: Operands, first: int, width: int, spent: np.ndarray | None = None) -> np.ndarray:
    """k(left i, right i + δ) for `width` values of δ from `first`, as [bandwidth, panel, i, δ in panel].

    `right` must be long enough for them all. The rest of the last panel is finite, but meaningless.
    A `spent` band is overwritten if it fits, since fresh pages cost as much as the values.
    """
    (coordinates, _), _, _, (_, _, rates, _) = given
    shape = len(rates), -(-width // loops.PANEL), len(coordinates), loops.PANEL
    out = spent if spent is not None and spent.shape == shape else aligned_zeros(shape)
    loops.fill_panels(*given, first, True, out)
    return out


def _wide_distances(profile: Profile, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.zeros((len(a), len(b)))
    direct = np.ones(len(a), bool), np.ones(len(b), bool)
    if profile.power == 2:
        steps = [slice(*span) for span in spans(a.shape[1], _PRODUCT_STEP)]
        norms_a, norms_b = (sum(np.vecdot(side[:, k], side[:, k]) for k in steps) for side in (a, b))
        limit = _SMALL_NORM / profile.rates.max()
        direct = norms_a > limit, norms_b > limit
        if not (direct[0].all() or direct[1].all()):
            product = np.empty_like(out)
            for step in steps:
                out -= np.matmul(a[:, step], b[:, step].T, out=product)
            out *= 2
            out += norms_a[:, None]  # type: ignore[index]
            out += norms_b
            np.maximum(out, 0, out=out)
            out[direct[0]] = out[:, direct[1]] = 0
    if direct[0].any() or direct[1].any():
        loops.add_wide_distances(read_only(a), read_only(b), direct, profile.power == 2, _PRODUCT_STEP, out)
    return out
