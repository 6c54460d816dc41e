"""`audit_function` on each engine."""

import threading

import numpy as np
import pytest

import dpstats
from dpstats.errors import OptionError, RunError

OPTIONS = {"neighbours": [[2]], "runs": 3000, "confidence": 1 - 1e-7}


def test_a_lambda_with_too_little_noise_is_caught(engine):
    # Its epsilon is 4, so the false-alarm rate is 1e-7. A bound below 1 is far rarer still.
    found = dpstats.audit_function(
        lambda x: round(x[0] + np.random.default_rng().laplace(0, 0.25)),
        [1],
        claimed_epsilon=1,
        engine=engine,
        **OPTIONS,
    )
    assert found.violated and found.bound < 4 and found.counted_a == found.counted_b == 2092


def test_an_exception_names_the_mechanism(engine):
    with pytest.raises(
        RunError, match=r"^The mechanism math:sqrt raised TypeError, when called with \(\[1\]\)"
    ):
        dpstats.audit_function("math:sqrt", [1], engine=engine, **OPTIONS)


def test_a_generator_that_is_copied_to_the_workers_is_noticed(engine):
    rng = np.random.default_rng(0)

    def audit():
        return dpstats.audit_function(lambda x: rng.random() < 0.5, [1], engine=engine, **OPTIONS)

    if engine.in_process:  # Threads share the one generator. The false-alarm rate is 1e-7.
        assert audit().bound == 0
    else:
        with pytest.raises(RunError, match="repeat one another"):
            audit()


def test_a_mechanism_that_cannot_be_sent_is_refused(dask_engine):
    lock = threading.Lock()
    with pytest.raises(OptionError, match="cannot be sent"):
        dpstats.audit_function(lambda x: lock.locked(), [1], engine=dask_engine, **OPTIONS)
