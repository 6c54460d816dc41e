import functools
from fractions import Fraction

import numpy as np
import pytest


@pytest.fixture
def seeded(monkeypatch):
    """Noise of the same laws from a seeded generator, which is quicker too, and seeded secrets."""
    from dpstats._privacy import privatizer
    from dpstats._privacy.guarantee import Guarantee
    from dpstats._privacy.secret import Secret

    random, draw_key = np.random.default_rng(0), Secret.draw_key

    def noise(count, scale, guarantee):
        if guarantee.renyi_order is not None:
            return np.rint(random.normal(0, scale, count)).astype(np.int64)
        up, down = random.exponential(scale, (2, count)).astype(np.int64)
        return up - down

    def key(seed=None):
        return draw_key(int(random.integers(2**62)) if seed is None else seed)

    monkeypatch.setattr(privatizer, "_noise", noise)
    monkeypatch.setattr(privatizer, "_quick_laplace", lambda *shape: noise(*shape, Guarantee(Fraction(1))))
    monkeypatch.setattr(privatizer, "_scale", functools.cache(privatizer._scale))
    monkeypatch.setattr(Secret, "draw_key", staticmethod(key))
    return np.random.default_rng(1)


@pytest.fixture
def dealt(monkeypatch):
    """The rows of each sample that is dealt, in their secret order."""
    from dpstats._statistics import statistic

    seen, deal = [], statistic.deal

    def recording(*arguments):
        rows = deal(*arguments)
        seen.append(rows.read(0, rows.count).copy())
        return rows

    monkeypatch.setattr(statistic, "deal", recording)
    return seen
