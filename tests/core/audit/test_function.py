"""`audit_function` on one thread, where a seeded generator makes every test repeatable."""

import json
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import dpstats
from dpstats._audit import running
from dpstats._audit.learning import events
from dpstats._audit.options import check_function_options
from dpstats._audit.outputs.repeats import Fingerprints
from dpstats._audit.outputs.runs import Key, read_runs
from dpstats.errors import AssumptionWarning, DataError, OptionError, RunError


def audit(mechanism, data, **options):
    defaults = {"engine": dpstats.ThreadEngine(1), "seed": 0, "runs": 4000, "batched": True}
    return dpstats.audit_function(mechanism, data, **defaults | options)


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.fixture
def noise(rng):
    """Two-sided geometric noise, which gives epsilon = 1 for each unit of change."""
    return lambda runs=None: rng.geometric(1 - 1 / math.e, runs) - rng.geometric(1 - 1 / math.e, runs)


def test_a_correct_count_gets_a_tight_bound(noise):
    found = audit(lambda x: sum(x) + noise(), [1, 1, 1], claimed_epsilon=1, batched=False, runs=10_000)
    assert found.verdict == "consistent" and 0.9 < found.bound <= 1
    document = json.loads(json.dumps(found.to_dict()))
    assert document["pair"][0] == [1, 1, 1] and abs(sum(document["pair"][1]) - 3) == 1


def test_the_search_finds_the_entry_that_counts_double(noise):
    found = audit(lambda x, runs: x.sum() + x[4] + noise(runs), np.ones(7, int), claimed_epsilon=1)
    assert found.violated and np.flatnonzero(found.pair[1] != 1).tolist() == [4]


def test_each_rule_finds_what_only_it_can(noise):
    def gap(x, runs):
        return sum(x[:3]) - sum(x[3:]) + noise(runs)

    assert audit(gap, [1] * 6, claimed_epsilon=1.2).verdict == "consistent"
    assert audit(gap, [1] * 6, neighbours="all").pair[1] in ([2, 2, 2, 0, 0, 0], [0, 0, 0, 2, 2, 2])
    total = audit(lambda x, runs: sum(x) + noise(runs), [0, 1], neighbours="records", bounds=(-3, 1))
    assert total.pair[1] == [0, 1, -3] and total.bound > 2.5
    listed = audit(lambda x, runs: len(x) + noise(runs), "ab", neighbours=["ba", "abcd", "abc"])
    assert listed.pair == ("ab", "abcd")


@pytest.mark.parametrize(
    ("data", "bounds"),
    [
        (np.array([[0, 255], [3, 4]], np.uint8), None),
        (np.array([0.1, 0.7], np.float32), (0, 0.8)),
        ([0.1, 2.0**53, True], None),
        ({"a": (1, 2.5), "b": 0}, (0, 3)),
        (7, None),
    ],
)
@pytest.mark.parametrize("rule", ["one", "all"])
def test_a_neighbour_keeps_its_type_and_moves_by_at_most_one(data, bounds, rule):
    def flat(value):
        parts = [*value["a"], value["b"]] if isinstance(value, dict) else np.ravel(value)
        return np.array(parts, np.longdouble)

    for other in check_function_options(data, neighbours=rule, bounds=bounds).neighbours:
        assert type(other) is type(data) and getattr(other, "dtype", None) == getattr(data, "dtype", None)
        moves = np.abs(flat(other) - flat(data))
        assert 0 < moves.max() <= 1 and (rule == "all" or np.count_nonzero(moves) == 1)
        assert bounds is None or bounds[0] <= flat(other).min() <= flat(other).max() <= bounds[1]


def test_an_added_record_lies_within_its_bounds():
    data, bounds = np.array([[1, 20], [2, 30]]), ([0.5, 10], [2.5, 90])
    found = [
        one.tolist() for one in check_function_options(data, neighbours="records", bounds=bounds).neighbours
    ]
    assert [one for one in found if len(one) == 1] == [[[2, 30]], [[1, 20]]]
    added = {tuple(one[2]) for one in found if one[:2] == data.tolist()}
    assert added == {(1, 10), (2, 90), (2, 10), (1, 90), (2, 50)} and len(found) == 7
    assert [5.0] in check_function_options([], neighbours="records", bounds=(0, 5)).neighbours


def test_a_correct_mechanism_is_rarely_accused_search_included(rng):
    # False-alarm rate 1e-6. Any choice that leant on the counted runs would be accused nearly always.
    options = {"claimed_epsilon": 0, "confidence": 0.8, "runs": 400}
    found = [
        audit(lambda x, runs: rng.integers(12, size=runs), [1, 1], seed=at, **options) for at in range(60)
    ]
    assert sum(one.violated for one in found) <= stats.binom.isf(1e-6, 60, 0.2)


def test_the_counted_runs_are_fresh_and_counted_once(monkeypatch):
    made, counted, hits = [], [], events.Event.hits

    def numbered(x, runs):
        made.extend(range(len(made), len(made) + runs))
        return made[-runs:]

    def spy(event, runs):
        counted.extend(runs.column(Key((), "number")).tolist())
        return hits(event, runs)

    monkeypatch.setattr(events.Event, "hits", spy)
    found = audit(numbered, [1, 1], runs=1001, low_bits=False)
    assert counted == made[-(found.counted_a + found.counted_b) :]
    assert 1000 < len(counted) < len(made) <= 2002


def test_memory_does_not_grow_with_the_runs(rng, monkeypatch):
    monkeypatch.setattr(events, "_MOST_RUNS", 1000)
    monkeypatch.setattr(running, "_MOST_TASKS", 2)
    peaks = []
    for runs in (150_000, 1_200_000):
        tracemalloc.start()
        audit(lambda x, count: rng.random(count) < 0.5 + x / 10, 0, neighbours=[1], runs=runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_mechanism_that_changes_its_input_or_reuses_its_output_is_run_afresh(noise):
    buffer = np.zeros(1)

    def in_place(x):
        x[0] += noise()
        buffer[:] = x
        return buffer

    data = [0]
    assert 0.8 < audit(in_place, data, batched=False).bound < 1.05 and data == [0]


@pytest.mark.parametrize(
    "draw",
    [lambda g, n: g.laplace(size=n), lambda g, n: g.random(n) < 0.5, lambda g, n: g.random(n) < 0.002],
    ids=["floats", "bits", "rare bits"],
)
def test_a_fixed_seed_is_noticed(draw):
    with pytest.raises(RunError, match="repeat one another"):
        audit(lambda x, runs: draw(np.random.default_rng(1), runs), 0, runs=100_000)


def test_a_fixed_seed_is_noticed_in_a_small_audit():
    with pytest.raises(RunError, match="repeat one another"):
        audit(lambda x, runs: np.random.default_rng(1).laplace(x, size=runs), 0, neighbours=[1], runs=100)


def test_a_repeat_is_noticed_at_any_offset(rng):
    stream, prints = rng.integers(3, size=9000), Fingerprints()
    prints.add(read_runs(stream[:5000], ""))
    assert not prints.has_repeats()
    prints.add(read_runs(stream[4567:], ""))
    assert prints.has_repeats()


@pytest.mark.parametrize("share", [0, 1e-4, 0.01, 0.5])
@pytest.mark.parametrize("size", [2, 16, 1000])
def test_outputs_of_low_entropy_are_not_taken_for_repeats(share, size, rng):
    prints = Fingerprints()
    for _ in range(100):
        task = Fingerprints()
        task.add(read_runs(rng.random(size) < share, ""))
        prints.merge(task)
    assert not prints.has_repeats()


def test_no_noise_at_all_is_a_violation_and_not_a_repeat():
    found = audit("math:fsum", [1, 1], claimed_epsilon=1, batched=False, runs=1000, confidence=1 - 1e-7)
    assert found.violated and found.bound == found.max_detectable


@pytest.mark.parametrize("neighbours", ["one", [[2]]])
def test_too_few_runs_are_inconclusive_and_the_advice_suffices(neighbours):
    options = {"claimed_epsilon": 3, "batched": False, "neighbours": neighbours}
    with pytest.warns(AssumptionWarning, match="Too few runs") as caught:
        assert audit(sum, [1], runs=10, **options).verdict == "inconclusive"
    advised = int(str(caught[0].message).partition("at least ")[2].split()[0])
    assert audit(sum, [1], runs=advised, **options).violated


@pytest.mark.parametrize(
    ("mechanism", "error", "message"),
    [
        (
            lambda x, runs: [1 / x[0]] * runs,
            RunError,
            r"raised ZeroDivisionError at test_function.* \(\[0\], ",
        ),
        (lambda x, runs: sys.exit(3), RunError, "SystemExit"),
        (lambda x, runs: [0.5], DataError, "asked for 16 runs and gave 1"),
        (lambda x, runs: 0.5, DataError, "one entry for each run"),
        (lambda x, runs: [object()] * runs, DataError, "released field"),
        ("math:no_such_name", OptionError, "cannot be imported"),
        ("math:pi", OptionError, "not a function"),
        ("noise.py", OptionError, "reports.noise:count"),
    ],
)
def test_a_faulty_mechanism_is_named(mechanism, error, message):
    with pytest.raises(error, match=message):
        audit(mechanism, [1])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1], {"runs": 3}, "runs"),
        ([1], {"batched": "yes"}, "batched"),
        ([1], {"neighbours": "any"}, "neighbours"),
        ([1], {"neighbours": []}, "no input"),
        ([1, 1], {"neighbours": [0, 1]}, "whole inputs"),
        ([1], {"neighbours": "records"}, "needs bounds"),
        (1, {"neighbours": "records", "bounds": (0, 1)}, "list or an array"),
        ([[1], [1, 1]], {"neighbours": "records", "bounds": (0, 1)}, "same number"),
        ([1], {"bounds": (2, 3)}, "within bounds"),
        ([1], {"bounds": (3, 2)}, "low below high"),
        ([1], {"bounds": (0.5, 1.5)}, "no entry that can move"),
        (["a"], {}, "list of inputs"),
        ([math.nan], {}, "finite"),
        ([], {}, "no entry"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(data, options, message):
    with pytest.raises(OptionError, match=message):
        audit("no_such_module:f", data, **options)


def test_checking_options_imports_nothing_heavy():
    code = "import sys, dpstats._audit.options; assert not {'sklearn', 'scipy', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
