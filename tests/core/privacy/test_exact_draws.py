"""NumPy's noise hides nothing, so it may stand in only where the proof rests on the first draw alone."""

import numpy as np
import pytest

import dpstats
from dpstats._privacy import privatizer


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        pytest.param({"permutations": "subgroup"}, 10, id="the first draw hides"),
        pytest.param({"permutations": "uniform"}, 100, id="the law saves noise"),
        pytest.param({"permutations": "subgroup", "pvalue": True}, 100, id="a p-value"),
        pytest.param({"permutations": "subgroup", "renyi_order": 2}, 100, id="Gaussian noise"),
    ],
)
def test_every_draw_that_a_proof_uses_is_exact(monkeypatch, options, exact):
    counts, draw = [], privatizer._draw
    monkeypatch.setattr(privatizer, "_EXACT_DRAWS", 10)
    monkeypatch.setattr(privatizer, "_draw", lambda count, *rest: counts.append(count) or draw(count, *rest))
    x, y = np.random.default_rng(0).normal(size=(2, 300))
    dpstats.mmd_test(x, y, epsilon=0.3, scale=1, n_permutations=99, **options)
    assert sum(counts) == exact
