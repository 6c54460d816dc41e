"""A design, a statistic and a source that the packages know nothing of, each one file and one entry."""

import numpy as np
import pytest

from dpstats import ThreadEngine, extension
from dpstats.extension import DESIGNS, STATISTICS, TESTS, Procedure, Shape, options_of
from tests.extension.toy_design import Swaps


@pytest.fixture(autouse=True)
def signs(monkeypatch):
    monkeypatch.setitem(DESIGNS, "swaps", Swaps())
    monkeypatch.setitem(STATISTICS, "signs", "tests.extension.toy_statistic:MeanSign")
    options = "epsilon", "alpha", "n_permutations", "bounds"
    monkeypatch.setitem(TESTS, "signs", extension.Test(DESIGNS["swaps"], "is one half the larger?", options))


def test_a_new_test_has_its_own_sensitivity_plan_and_words():
    procedure, x = Procedure.parse("signs", {"epsilon": 2, "alpha": 0.01}), np.arange(400.0)
    result = procedure.run(x + 1, x)
    assert result.reject and str(result).startswith("Rejected. One half is the larger.")
    assert result.sensitivity == pytest.approx(2 / 400) and result.charges == procedure.charges()
    shapes = (extension.Sample(Shape(400, 1)) for _ in "xy")
    assert procedure.plan(*shapes, ThreadEngine(1)).noise_scale == result.noise_scale


def test_it_takes_only_its_own_options():
    assert "kernel" not in options_of("signs", private=True)
    with pytest.raises(ValueError, match="kernel does not apply to the signs test"):
        Procedure.parse("signs", {"epsilon": 1, "kernel": "laplace"})
