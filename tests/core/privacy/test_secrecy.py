"""Only the decision leaves a private test."""

import ast
import inspect
import logging
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import dpstats
from dpstats._privacy import privatizer
from dpstats._privacy.secret import Secret
from tests.core.direct import Cramped


@pytest.fixture
def given_to_the_privatizer(monkeypatch):
    seen, decide = [], privatizer.decide
    monkeypatch.setattr(
        privatizer,
        "decide",
        lambda values, *rest, **more: seen.append(values) or decide(values, *rest, **more),
    )
    return seen


@pytest.mark.parametrize("test", [dpstats.mmd_test, dpstats.hsic_test])
def test_results_and_logs_of_different_data_differ_in_nothing(test, caplog, capsys):
    """Whatever held a statistic, a p-value or a seed would differ between these runs."""
    caplog.set_level(logging.DEBUG, logger="dpstats")
    seen = set()
    for seed in range(3):
        x = np.random.default_rng(seed).normal(size=(200, 2))
        result = test(x, x + 5 + seed, epsilon=100, n_permutations=39, scale="private")
        seen.add(
            (repr(result), str(result), result._repr_html_(), repr(result.to_dict()), pickle.dumps(result))
        )
        assert result.reject
    assert len(seen) == 1
    assert not [record for record in caplog.records if record.name.startswith("dpstats")]
    assert capsys.readouterr() == ("", "")


def test_every_run_draws_new_permutations_whatever_is_seeded(given_to_the_privatizer):
    x = np.random.default_rng(0).normal(size=(50, 2))
    for _ in range(2):
        np.random.seed(0)
        dpstats.mmd_test(
            x[:25], x[25:], epsilon=1, n_permutations=19, method="features", feature_seed=1, scale=1
        )
    first, second = given_to_the_privatizer
    assert first[0, 0] == pytest.approx(second[0, 0], abs=1e-12)
    assert not np.allclose(first[0, 1:], second[0, 1:])


def test_no_private_function_takes_a_seed():
    for function in (dpstats.mmd_test, dpstats.hsic_test, dpstats.privatize, dpstats.permutation_test):
        names = set(inspect.signature(function).parameters) - {"feature_seed"}
        assert not [name for name in names if re.search("seed|rng|random_state", name)]


def test_tasks_and_their_errors_show_neither_secret_nor_data(monkeypatch):
    key, shown = np.full(32, 0xAB, np.uint8), []
    monkeypatch.setattr(Secret, "draw_key", staticmethod(lambda seed=None: key))

    class Watching(Cramped):
        def total(self, work, tasks, advance):
            shown.append(repr(work))
            return super().total(work, tasks, advance)

    x = np.full((40, 2), 123.456)
    for scheme in ("uniform", "subgroup"):
        for test in (dpstats.mmd_test, dpstats.hsic_test):
            test(x, x, epsilon=1, n_permutations=19, permutations=scheme, engine=Watching(block=4000))
    with pytest.raises(ValueError) as caught:
        dpstats.privatize([123.456, np.nan, *[0] * 18], sensitivity=1, epsilon=1)
    text = " ".join([*shown, repr(Secret(key)), repr(caught.value)])
    assert len(shown) > 8 and not re.search(r"123\.4|171|\\xab|abab", text)


def test_only_the_privacy_package_can_draw_noise():
    root = Path(dpstats.__file__).parent
    for path in root.rglob("*.py"):
        imported = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Import | ast.ImportFrom)
        ]
        if any("opendp" in ast.unparse(node) for node in imported):
            assert path.parent == root / "_privacy", path
