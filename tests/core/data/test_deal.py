import collections
import itertools

import numpy as np
import pytest
from scipy import stats

from dpstats._data.arrays.inputs import as_sample
from dpstats._data.records import deal as dealing
from dpstats._data.records import shuffle
from dpstats._data.records.deal import Order, deal, draw_sample
from dpstats._execution import local_scratch
from dpstats._execution.rows import ArrayRows
from tests.core.direct import Cramped, secret_of


def test_small_orders_are_uniform():
    seen = collections.Counter(tuple(Order(4, secret_of(seed), "a").positions(0, 4)) for seed in range(2400))
    assert set(seen) == set(itertools.permutations(range(4)))
    assert stats.chisquare(list(seen.values())).pvalue > 1e-6


def test_a_large_order_is_a_permutation_whatever_the_blocks():
    order = Order(2**20 + 12_345, secret_of(0), "a")
    whole = order.positions(0, order.count)
    assert (np.sort(whole) == np.arange(order.count)).all()
    assert (order.positions(777, 9000) == whole[777:9000]).all()


def test_a_large_order_mixes_like_a_uniform_one():
    """Blocks must share bins neither more nor less evenly than chance would have it."""
    count = 1100**2 + 7
    places, rows = Order(count, secret_of(1), "a").positions(0, count), np.arange(count)
    for a, b in [
        (rows * 100 // count, places * 100 // count),
        (rows % 1101, places % 50),
        (places[1:] % 99, places[:-1] % 99),
    ]:
        assert 1e-6 < stats.chi2_contingency(stats.contingency.crosstab(a, b).count).pvalue < 1 - 1e-6


@pytest.mark.parametrize("block", [200, 5000, 2**20])
@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_the_shuffle_puts_each_row_in_its_place(monkeypatch, block, dtype):
    monkeypatch.setattr(local_scratch, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(dealing, "_LARGEST_LISTED", 100)
    values = np.random.default_rng(0).integers(256, size=(211, 3)).astype(dtype)
    order = Order(211, secret_of(0), "a")
    with Cramped(block=block, workers=2).workspace() as workspace:
        assert (
            deal(workspace, ArrayRows(values), order).read(0, 211)[order.positions(0, 211)] == values
        ).all()
        sample = draw_sample(workspace, ArrayRows(values), 50, secret_of(0), "a")
        keys, rows = map(np.concatenate, zip(*map(sample.read, range(sample.count)), strict=True))
        assert (rows[np.argsort(keys)] == values[order.positions(0, 50)]).all()


def test_rows_in_memory_are_dealt_without_scratch(monkeypatch):
    monkeypatch.delattr(local_scratch.LocalScratch, "create")
    values, order = np.random.default_rng(0).random((211, 3, 2)), Order(211, secret_of(0), "a")
    with Cramped(block=900).workspace() as workspace:
        dealt = deal(workspace, as_sample(values, "x").rows, order)
    assert (dealt.read(0, 211)[order.positions(0, 211)] == values.reshape(211, 6)).all()
    values[17, 1, 0] = np.nan
    with pytest.raises(ValueError, match=r"NaN in column 2 \(row 17,"):
        dealt.read(0, 211)


def test_a_shuffle_rejects_just_the_draws_that_would_bias_it():
    """2³² is one more than a multiple of 3, so the third place must lose one draw, which is 0."""
    order, thirds = np.empty(3, np.uint32), [2**32 // 3, 2**33 // 3, 2**32 - 1]
    assert not shuffle._fisher_yates(np.uint32([0, 0, 0]), order)
    for place, (first, last) in enumerate(zip([1, thirds[0] + 1, thirds[1] + 1], thirds, strict=True)):
        assert last - first + 1 == 2**32 // 3
        for draw in (first, last):
            assert shuffle._fisher_yates(np.uint32([0, 0, 0, draw]), order) and order[place] == 2
            assert sorted(order) == [0, 1, 2]


def test_a_long_shuffle_sends_every_stretch_everywhere_alike():
    order = shuffle.permutation(np.random.default_rng(0), 10**6)
    assert (np.sort(order) == np.arange(10**6)).all()
    counts = stats.contingency.crosstab(np.arange(10**6) // 10**4, order // 10**4).count
    assert 1e-6 < stats.chi2_contingency(counts).pvalue < 1 - 1e-6


@pytest.mark.parametrize("count", [1, 2, 3, 5, 32, 33, 700])
def test_rows_are_shuffled_as_numpy_would(count):
    ours, theirs = shuffle.Shuffler(secret_of(0).stream("a")), secret_of(0).stream("a")
    places = 1 + 2 * np.arange(count)
    for length in [0, 50, *[1] * 50, 300]:
        rows = np.tile(np.arange(2 * count + 1.0), (length, 1))
        expected = rows.copy()
        expected[:, places] = theirs.permuted(rows[:, places], axis=1)
        ours.shuffle(rows, places)
        assert (rows == expected).all()


@pytest.mark.parametrize(("total", "size"), [(2, 1), (32, 16), (3_000_000, 900)])
def test_subsets_are_the_first_steps_of_shuffles(total, size):
    """With the most items, some draws are rejected, and so the first batch of them runs out."""
    ours, theirs = shuffle.Shuffler(secret_of(0).stream("a")), secret_of(0).stream("a")
    for count in (1, 100, 3):
        items, expected = np.arange(5, total + 5), []
        found = ours.subsets(items, size, count)
        for partners in theirs.integers(np.arange(size), total, (count, size)):
            for place, other in enumerate(partners):
                items[place], items[other] = items[other], items[place]
            expected.append(items[:size].tolist())
        assert found.tolist() == expected
