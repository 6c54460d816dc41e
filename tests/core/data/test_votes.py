"""Enumeration: two tables that differ in one record are never both accepted and read differently."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dpstats
from dpstats._data.arrays.inputs import as_sample
from dpstats._data.cells.text import Seen
from dpstats._data.cells.votes import convention_by_vote, form_by_vote

LOOKS = [Seen.NUMBER, Seen.DATE, Seen.WORD, Seen.PLACEHOLDER, Seen.LIST]


def form_of(counts):
    looks = np.zeros(len(Seen), int)
    looks[LOOKS] = counts
    return form_by_vote(looks, {2: counts[-1]} if counts[-1] else {}, "numeric")


def test_no_cell_decides_the_kind_of_the_others():
    forms, one_more = set(), np.eye(len(LOOKS) + 1, len(LOOKS), dtype=int)
    for others in itertools.product(
        [0, 1, 2, 3, 8, 9, 10, 18], [0, 1, 2, 9], [0, 1, 2, 3, 9, 10], [0, 1, 5], [0, 1, 9]
    ):
        found = {form_of(others + cell) for cell in one_more} - {None}
        assert len(found) <= 1 or not any(others), others
        forms |= found
    assert forms == {("numeric", 0), ("numeric", 2), ("datetime", 0), ("categorical", 0)}


@pytest.mark.parametrize("either", [1, 99, 199, 2000])
def test_no_record_decides_a_convention(either):
    """It may witness one reading here and the other in another column, or end a presumption."""
    sizes = [0, 1, 2, 3, 4, 5, 8, 9, 21, 22, 23, 27]
    for first, second, first_elsewhere, second_elsewhere, presumed in itertools.product(
        *[sizes] * 2, *[[0, 2, 3, 27]] * 2, [False, True]
    ):
        found = set()
        for cell, elsewhere, both in itertools.product(
            [(0, 0), (1, 0), (0, 1)], [(0, 0), (1, 0), (0, 1), (1, 1)], [0, 1]
        ):
            own = np.add((first, second), cell)
            table = np.maximum(own, np.add((first_elsewhere, second_elsewhere), elsewhere))
            found.add(convention_by_vote(own, table, either + both, presumed and not both))
        assert len(found - {None}) <= 1


def read(cells):
    sample = as_sample(pa.table({"v": cells}), "x")
    return sample.columns[0].kind, sample.rows.read(0, len(cells))


@pytest.mark.parametrize(
    ("cells", "kind", "first"),
    [
        (["1.5", "2", "refused", *"34567891"], "numeric", [1.5]),
        (["1,5", "2,25", "3,5", "1.234"], "numeric", [1.5]),
        (["7%", "8%"], "numeric", [0.07]),
        (["06:00", "7:30"], "numeric", [0.25]),
        (["1970-01-03", "2026-01-01"], "datetime", [2]),
        (["02/01/1970", "13/01/2026", "14/01/2026", "15/01/2026"], "datetime", [1]),
        (["[1,2]", "[3,4]"], "numeric", [1, 2]),
    ],
)
def test_numbers_and_dates_in_text_keep_their_order(cells, kind, first):
    found, values = read(cells)
    assert (found, values[0].tolist()) == (kind, first)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1", "2", "3", "x"], "kind is unclear"),
        (["7.412", "7.391", "7,4"], "decimal or thousands"),
        (["01/02/2024"] * 200 + ["13/01/2024"], "day first or month first"),
        (["01/02/2024", "01/13/2024"], "day first or month first"),
    ],
)
def test_text_without_a_clear_margin_is_refused(cells, cause):
    with pytest.raises(dpstats.InputError, match=cause):
        read(cells)


@pytest.mark.parametrize("cells", [["NA", "Null", "", "?", "EU"], pd.Categorical(["1.1", "1.10", "1.100"])])
def test_only_null_is_missing_in_a_frame_and_no_codes_merge(cells):
    codes = as_sample(pd.DataFrame({"v": cells}), "x").rows.read(0, len(cells))
    assert not np.isnan(codes).any() and len(np.unique(codes)) == len(cells)


@pytest.mark.parametrize("cell", ["7", "2026-01-05", "[1,2,3]"])
def test_one_cell_gives_no_column_its_kind(cell):
    assert read(pd.array([None] * 3, "string"))[0] == "categorical"
    with pytest.raises(dpstats.DataError, match="one filled cell"):
        read([None, None, cell])
