import numpy as np
import pytest

from dpstats import DataError
from dpstats._data.records.deal import Order, OrderWithin
from dpstats._data.records.partition import MOST_PARTS, Levels, Partition
from dpstats._execution.rows import ArrayRows
from tests.core.direct import Cramped, secret_of


@pytest.mark.parametrize("block", [900, 2**20], ids=["blocks", "one block"])
@pytest.mark.parametrize("layout", "CF", ids=["resident", "read"])
def test_rows_are_sorted_as_a_stable_sort_would(block, layout):
    random = np.random.default_rng(0)
    labels = np.column_stack([random.choice([-0.0, 0.0, 2.5, np.nan], 300), random.random(300)])
    levels = [Levels(0), Levels(1, cuts=np.array([0.1, 0.7]))]
    sources = [np.asarray(one, order=layout) for one in (labels, random.random((300, 3)))]
    keys = list(zip(*(one.of(labels).tolist() for one in levels), strict=True))
    kept = sorted(set(keys))[:0:-1]
    expected = [row for key in kept for row in range(300) if keys[row] == key]
    with Cramped(block=block, workers=2).workspace() as workspace:
        partition = Partition(workspace, levels, *map(ArrayRows, sources))
        assert len(kept) == 8 and partition.sizes == {key: keys.count(key) for key in keys}
        for rows, values in zip(partition.sorted(kept), sources, strict=True):
            np.testing.assert_array_equal(rows.read(0, rows.count), values[expected])


@pytest.mark.parametrize("block", [2**16, 2**24])
def test_the_most_parts_are_told_apart_and_one_more_is_refused(block):
    values = np.repeat(np.arange(MOST_PARTS + 1.0), 2)[:, None]
    with Cramped(block=block).workspace() as workspace:
        sizes = Partition(workspace, [Levels(0)], ArrayRows(values[2:])).sizes
        assert list(sizes.values()) == [2] * MOST_PARTS
        with pytest.raises(DataError, match="more than 10,000 strata"):
            Partition(workspace, [Levels(0)], ArrayRows(values))


def test_an_order_within_runs_deals_each_on_its_own():
    order = OrderWithin([40, 3, 40], secret_of(0))
    whole = order.positions(0, 83)
    assert (whole[43:] == 43 + Order(40, secret_of(0), "deal 2").positions(0, 40)).all()
    assert sorted(whole[:40]) == list(range(40)) and (whole[:40] != whole[43:] - 43).any()
    assert (order.positions(17, 50) == whole[17:50]).all()
